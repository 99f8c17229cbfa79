// What the testcases of this folder need of the machine around them.
import { type Context, formatBytes, type Settings, SkipError, type Worker } from '../../lib/index.ts';

/** Sets, for the rest of the test, those of the tunables that this kernel has. */
export async function setWherePresent({ mem, machine }: Context, settings: Settings): Promise<void> {
  for (const [name, value] of Object.entries(settings)) {
    if (await machine.exists(`/proc/sys/vm/${name}`)) await mem.set(name, value);
  }
}

/** Skips where holding this much would make the kernel reclaim by itself. */
export async function requireFree({ mem }: Context, bytes: bigint): Promise<void> {
  const [meminfo, reserveKb] = [await mem.meminfo(), await mem.get_sys_tune('min_free_kbytes')];
  // The high watermark is half as much again as the reserve.
  const spare = meminfo.bytes('MemFree') - reserveKb * 1536n;
  if (spare >= bytes) return;
  throw new SkipError(`needs ${formatBytes(bytes)} free above the watermarks, and there is ${formatBytes(spare)}`);
}

/** Maps private memory, untouched, that will consist of small pages. */
export async function mapSmallPages(worker: Worker, bytes: bigint): Promise<bigint> {
  const { value: address, error } = await worker.mmap(bytes);
  if (error) throw new SkipError(`cannot commit ${formatBytes(bytes)}: ${error}`);
  // A kernel without transparent huge pages refuses the advice, and needs none.
  await worker.call('madvise', address, bytes, 'MADV_NOHUGEPAGE');
  return address;
}
