// How much memory the zones still have to give, in pages. Their sum in /proc/meminfo hides which of it serves whom.
import { type Context, formatBytes, type Machine, SkipError } from '../../lib/index.ts';
import { usableZones } from './nodes.ts';
import { max, sum } from './numbers.ts';
import { readZones, type Zone } from './zones.ts';

/** A movable zone holds processes' pages only: no page table, slab or buffer of the kernel's. */
export function isMovable({ name }: Pick<Zone, 'name'>): boolean {
  return name === 'Movable';
}

/** What a process can take from these zones before the kernel starts to reclaim. */
export function sparePages(zones: readonly Zone[]): bigint {
  return sum(zones.map(({ free, high, protection }) => max(free - high - max(0n, ...protection), 0n)));
}

/** The same with the page cache given up, and without free CMA pages, which leave the kernel itself short. */
export function roomPages(zones: readonly Zone[]): bigint {
  return sparePages(zones.map((zone) => ({ ...zone, free: zone.free - zone.freeCma + zone.cache })));
}

/** Skips where memory outside the test's cgroup, which other programs share, would run out first. */
export async function requireRoom({ machine }: Pick<Context, 'machine'>, bytes: bigint): Promise<void> {
  // Between the high and the min watermark the kernel reclaims, but refuses nobody.
  const zones = (await usableZones(machine)).map((zone) => ({ ...zone, high: zone.min }));
  const room = roomPages(zones) * machine.pageBytes;
  if (room < bytes)
    throw new SkipError(`needs ${formatBytes(bytes)} of memory, and ${formatBytes(room)} can be had: add some`);
}

/** Those of the nodes where this much can be had. */
export async function nodesWithRoom(machine: Machine, nodes: readonly number[], bytes: bigint): Promise<number[]> {
  const zones = await readZones(machine);
  return nodes.filter((node) => roomPages(zones.filter((zone) => zone.node === node)) * machine.pageBytes >= bytes);
}
