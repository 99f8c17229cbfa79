// NUMA nodes, to which a shortage of memory can be confined.
import type { Machine, Worker } from '../../lib/index.ts';
import { nodeMask } from './mempolicy.ts';
import { readZones, type Zone } from './zones.ts';

export type Policy = 'MPOL_BIND' | 'MPOL_INTERLEAVE' | 'MPOL_PREFERRED';

export const ONE_NODE = 'the test can use the memory of only one NUMA node: try --numa 2, and no cpuset';

/** The nodes that have memory and that workers may use. */
export async function memoryNodes(machine: Machine): Promise<number[]> {
  const [present, status] = await machine.batch([
    machine.tryRead('/sys/devices/system/node/has_memory'),
    machine.read('/proc/self/status'),
  ]);
  const nodes = parseList(present.data.toString());
  const allowed = /^Mems_allowed_list:(.*)/m.exec(status)?.[1];
  return allowed === undefined ? nodes : parseList(allowed).filter((node) => nodes.includes(node));
}

/** The zones that workers may use: a cpuset can keep them from some nodes. */
export async function usableZones(machine: Machine): Promise<Zone[]> {
  const [nodes, zones] = [await memoryNodes(machine), await readZones(machine)];
  return nodes.length > 0 ? zones.filter(({ node }) => nodes.includes(node)) : zones;
}

/** The CPUs of a node. A kernel without NUMA has them all on one. */
export async function cpusOf(machine: Machine, node: number): Promise<number[]> {
  const [own, online] = await machine.batch([
    machine.tryRead(`/sys/devices/system/node/node${node}/cpulist`),
    machine.tryRead('/sys/devices/system/cpu/online'),
  ]);
  return parseList((own.error ? online : own).data.toString());
}

/** A node with memory, and one of its CPUs that workers may use. */
export interface Home {
  node: number;
  cpu: number;
}

/** The nodes on which a worker can both run and allocate. */
export async function homes(machine: Machine): Promise<Home[]> {
  const [nodes, found] = [await memoryNodes(machine), new Array<Home>()];
  for (const node of nodes.length > 0 ? nodes : [0]) {
    const cpu = (await cpusOf(machine, node)).find((each) => machine.cpus.includes(each));
    if (cpu !== undefined) found.push({ node, cpu });
  }
  return found;
}

/** Reads a list such as `0-2,5`. */
export function parseList(list: string): number[] {
  return [...list.matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, at) => Number(first) + at),
  );
}

export async function setPolicy(machine: Machine, worker: Worker, policy: Policy, nodes: number[]): Promise<void> {
  await worker.must('set_mempolicy', policy, ...nodeMask(machine, nodes));
}
