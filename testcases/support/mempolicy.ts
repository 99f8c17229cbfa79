// Memory policies, and the nodes on which a worker's pages are. See set_mempolicy(2), mbind(2) and move_pages(2).
import {
  BrokenError,
  type Machine,
  type Numeric,
  type Outcome,
  output,
  type Step,
  type Worker,
} from '../../lib/index.ts';

/** Modes and flags by the numbers that every architecture has, as older headers lack the later ones. */
export const MPOL = {
  DEFAULT: 0,
  PREFERRED: 1,
  BIND: 2,
  INTERLEAVE: 3,
  LOCAL: 4,
  PREFERRED_MANY: 5,
  WEIGHTED_INTERLEAVE: 6,
  F_NUMA_BALANCING: 1 << 13,
  F_RELATIVE_NODES: 1 << 14,
  F_STATIC_NODES: 1 << 15,
  MF_STRICT: 1,
  MF_MOVE: 2,
  MF_MOVE_ALL: 4,
} as const;

/** A mode with its flags, and the nodes that it names. */
export type MemoryPolicy = readonly [mode: number, nodes: readonly number[]];

/** A part of a worker's memory. */
export interface Area {
  address: bigint;
  bytes: bigint;
}

/** A set of nodes as a system call takes it: the bits, and their number and one. */
export function nodeMask(
  machine: Machine,
  nodes: readonly number[],
  highest = Math.max(0, ...nodes),
): [Buffer, number] {
  const words = new Array<bigint>((highest >> 6) + 1).fill(0n);
  for (const node of nodes) words[node >> 6]! |= 1n << BigInt(node & 63);
  return [machine.longs(...words), words.length * 64 + 1];
}

/** Gives the whole worker a policy. */
export function setMempolicy(machine: Machine, worker: Worker, [mode, nodes]: MemoryPolicy): Step<Outcome> {
  return worker.call('set_mempolicy', mode, ...nodeMask(machine, nodes));
}

/** Gives a part of the worker's memory a policy. With `MPOL.MF_MOVE`, pages that are elsewhere move. */
export function mbind(
  machine: Machine,
  worker: Worker,
  { address, bytes }: Record<keyof Area, Numeric>,
  [mode, nodes]: MemoryPolicy,
  flags = 0,
): Step<Outcome> {
  return worker.call('mbind', address, bytes, mode, ...nodeMask(machine, nodes), flags);
}

const pagesOf = ({ address, bytes }: Area, stride: bigint): bigint[] =>
  Array.from({ length: Number(bytes / stride) }, (_, at) => address + BigInt(at) * stride);

/** Moves each page to a node. `flags` is `MPOL.MF_MOVE` or `MPOL.MF_MOVE_ALL`. */
export function movePages(machine: Machine, worker: Worker, area: Area, node: number, flags: number): Step<Outcome> {
  const pages = pagesOf(area, machine.pageBytes);
  const nodes = machine.ints(...pages.map(() => node));
  return worker.call('move_pages', 0, pages.length, machine.longs(...pages), nodes, output(4 * pages.length), flags);
}

/** The node of each page, up to some thousands, and a negative number for one that is not in RAM. It touches none. */
export function nodesOfPages(machine: Machine, worker: Worker, area: Area, stride = machine.pageBytes): Step<number[]> {
  const pages = pagesOf(area, stride);
  const asked = worker.call('move_pages', 0, pages.length, machine.longs(...pages), 0, output(4 * pages.length), 0);
  return asked.map(({ error, data }) => {
    if (error) throw new BrokenError(`cannot ask for the nodes of a worker's pages: ${error}`);
    return machine.readInts(data);
  });
}

/** Such as `12 on node 0, 4 on node 1`. */
export function describeNodes(nodes: readonly number[]): string {
  const places = [...new Set(nodes)].sort((a, b) => a - b);
  const count = (place: number): number => nodes.filter((node) => node === place).length;
  return places.map((place) => `${count(place)} ${place < 0 ? 'not in RAM' : `on node ${place}`}`).join(', ');
}
