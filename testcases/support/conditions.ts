// What the testcases of this folder need of the machine around them.
import {
  type Context,
  formatBytes,
  type Machine,
  type Settings,
  SkipError,
  type Step,
  type Worker,
} from '../../lib/index.ts';
import { usableZones } from './nodes.ts';
import { sum } from './numbers.ts';
import { sparePages } from './room.ts';

/** Sets, for the rest of the test, those of the tunables that this kernel has. */
export async function setWherePresent(
  { mem, machine }: Pick<Context, 'mem' | 'machine'>,
  settings: Settings,
): Promise<void> {
  for (const [name, value] of Object.entries(settings)) {
    if (await machine.exists(`/proc/sys/vm/${name}`)) await mem.set(name, value);
  }
}

/** Keeps a full zone from having its node reclaimed while others have room, which ages and drops a test's own caches. */
export function withoutNodeReclaim(context: Context): Promise<void> {
  return setWherePresent(context, { zone_reclaim_mode: 0 });
}

export const RECLAIMED = 'could not measure: the machine is short of memory, and reclaimed by itself meanwhile';

/**
 * Grows whenever reclaim looks at pages for want of memory in a zone, and not for a cgroup's limit. Linux 7.3 counts
 * both in pgscan_direct, so direct reclaim goes by its rounds.
 */
export function pagesScanned(machine: Machine): Step<bigint> {
  const counts = (vmstat: string): bigint[] =>
    [...vmstat.matchAll(/^(?:pgscan_kswapd|allocstall|zone_reclaim_(?:success|failed))\w* (\d+)/gm)].map(([, pages]) =>
      BigInt(pages!),
    );
  return machine.tryRead('/proc/vmstat').map(({ data }) => sum(counts(data.toString())));
}

/** Skips where holding this much would make the kernel reclaim by itself. */
export async function requireFree({ machine }: Context, bytes: bigint): Promise<void> {
  const spare = sparePages(await usableZones(machine)) * machine.pageBytes;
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
