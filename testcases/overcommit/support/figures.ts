// Reads the quantities of the overcommit rules from a machine, and words them for a failure.
import { type Context, formatBytes, type Machine, type Meminfo, type Worker } from '../../../lib/index.ts';
import type { Memory } from './accounting.ts';

function hugetlbBytes(meminfo: Meminfo): bigint {
  if (meminfo.has('Hugetlb')) return meminfo.bytes('Hugetlb');
  // Before 4.16 the file shows only the pool of the default size.
  return meminfo.has('HugePages_Total') ? meminfo.get('HugePages_Total') * meminfo.bytes('Hugepagesize') : 0n;
}

export function memoryOf({ pageBytes }: Machine, meminfo: Meminfo): Memory {
  const [ramBytes, swapBytes] = [meminfo.bytes('MemTotal'), meminfo.bytes('SwapTotal')];
  return { pageBytes, ramBytes, swapBytes, hugetlbBytes: hugetlbBytes(meminfo) };
}

/** A size both rounded and exact. */
export function exact(bytes: bigint): string {
  return `${formatBytes(bytes)} (${bytes / 1024n} kB)`;
}

/** The sum behind CommitLimit. */
export function limitFormula({ ramBytes, hugetlbBytes, swapBytes }: Memory, ratio: bigint): string {
  const ram = `${formatBytes(ramBytes)} RAM`;
  const usable = hugetlbBytes ? `(${ram} - ${formatBytes(hugetlbBytes)} huge pages)` : ram;
  return `${usable} x ${ratio}% + ${formatBytes(swapBytes)} swap`;
}

/** What a process has mapped and is charged for: the mappings that smaps flags with `ac`. */
export async function accountedBytes(machine: Machine, { pid }: Worker): Promise<bigint> {
  const mappings = (await machine.read(`/proc/${pid}/smaps`)).matchAll(/^Size: +(\d+)[^]*?^VmFlags:(.*)/gm);
  return [...mappings].reduce(
    (sum, [, kbytes, flags]) => sum + (/\bac\b/.test(flags!) ? BigInt(kbytes!) * 1024n : 0n),
    0n,
  );
}

/** A request that the address space cannot hold is refused in every mode, and so tells nothing: its check skips. */
export async function fits(
  { worker, machine, check }: Pick<Context, 'machine' | 'check'> & { worker: Worker },
  name: string,
  bytes: bigint,
): Promise<boolean> {
  const reserved = worker.mmap(bytes, { prot: 'PROT_NONE' });
  const [{ error }] = await machine.batch([reserved, worker.call('munmap', reserved, bytes)]);
  if (error) check.skip(name, `${formatBytes(bytes)} does not fit into a process's address space: ${error}`);
  return !error;
}
