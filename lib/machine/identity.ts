// What is read once about a machine when its helper starts, and its CPUs, which can go offline and come back.
import { endianness } from 'node:os';
import { sequence, type Step } from '../protocol/step.ts';
import { fields } from '../protocol/wire.ts';
import type { Process } from './process.ts';

export interface Cpus {
  onlineCpus: number;
  presentCpus: number;
  /** Those that are online and that the helper was started on. */
  allowedCpus: number[];
  /** The other online ones: isolated, or kept from the helper by its caller or its cpuset. */
  otherCpus: number[];
}

export interface Identity extends Cpus {
  release: string;
  arch: string;
  bootId: string;
  pageBytes: number;
  sameByteOrder: boolean;
  isRoot: boolean;
  /** Why the undo record is not in a file, if it is not. */
  recordError?: string;
  /** The helper's own CPUs as it found them, online or not. */
  affinity: number[];
  path: string;
  tmpDir: string;
}

/** Reads a list such as `0-3,8`. */
function parseCpuList(list: string): number[] {
  return [...list.matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, offset) => Number(first) + offset),
  );
}

function readCpuLists(helper: Process): Step<(affinity: number[]) => Cpus> {
  const files = [helper.read('/proc/stat'), helper.tryRead('/sys/devices/system/cpu/present')] as const;
  return sequence(helper.send, files).map(([stat, present]) => (affinity) => {
    const online = [...stat.matchAll(/^cpu(\d+)/gm)].map(([, cpu]) => Number(cpu));
    const own = online.filter((cpu) => affinity.includes(cpu));
    // The kernel moves a process whose CPUs are all gone.
    const allowedCpus = own.length > 0 ? own : online;
    return {
      onlineCpus: online.length,
      presentCpus: Math.max(online.length, parseCpuList(present.data.toString()).length),
      allowedCpus,
      otherCpus: online.filter((cpu) => !allowedCpus.includes(cpu)),
    };
  });
}

export async function rereadCpus(helper: Process, identity: Identity): Promise<void> {
  Object.assign(identity, (await readCpuLists(helper))(identity.affinity));
}

export async function identify(helper: Process): Promise<Identity> {
  const [description, status, cpusFor, bootId] = await sequence(helper.send, [
    helper.op(['describe']),
    helper.read('/proc/self/status'),
    readCpuLists(helper),
    helper.tryRead('/proc/sys/kernel/random/boot_id'),
  ]);
  const [numbers = '', release = '', arch = '', path, tmpDir] = fields(description.data);
  const [pageBytes, uid, littleEndian, recordError] = numbers.split(' ');
  const affinity = parseCpuList(/^Cpus_allowed_list:(.*)/m.exec(status)?.[1] ?? '0');
  return {
    release,
    arch,
    bootId: bootId.data.toString().trim(),
    pageBytes: Number(pageBytes),
    sameByteOrder: (littleEndian === '1') === (endianness() === 'LE'),
    isRoot: uid === '0',
    recordError: recordError === '-' ? undefined : recordError,
    affinity,
    ...cpusFor(affinity),
    path: path || '/usr/sbin:/usr/bin:/sbin:/bin',
    tmpDir: tmpDir?.startsWith('/') ? tmpDir.replace(/(.)\/+$/, '$1') : '/tmp',
  };
}
