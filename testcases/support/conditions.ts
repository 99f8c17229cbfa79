// What the testcases of this folder need of the machine around them.
import { type Context, formatBytes, type Settings, SkipError, type Worker } from '../../lib/index.ts';
import { sparePages } from './room.ts';
import { readZones } from './zones.ts';

/** Sets, for the rest of the test, those of the tunables that this kernel has. */
export async function setWherePresent(
  { mem, machine }: Pick<Context, 'mem' | 'machine'>,
  settings: Settings,
): Promise<void> {
  for (const [name, value] of Object.entries(settings)) {
    if (await machine.exists(`/proc/sys/vm/${name}`)) await mem.set(name, value);
  }
}

/** Skips where holding this much would make the kernel reclaim by itself. */
export async function requireFree({ machine }: Context, bytes: bigint): Promise<void> {
  const spare = sparePages(await readZones(machine)) * machine.pageBytes;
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
