// The kernel's dirty thresholds (mm/page-writeback.c), in pages, and the files that they are worked out from.
import { BrokenError } from '../../../lib/index.ts';
import { max, min, sum } from '../../support/numbers.ts';
import { parseZones, type Zone } from '../../support/zones.ts';

export interface Bounds {
  least: bigint;
  most: bigint;
}

export function parseVmstat(content: string): (item: string) => bigint {
  return (item) => {
    const [, value] = new RegExp(`^${item} (\\d+)$`, 'm').exec(content) ?? [];
    if (value === undefined) throw new BrokenError(`"/proc/vmstat" has no item "${item}"`);
    return BigInt(value);
  };
}

function reserveOf({ high, protection, managed }: Zone): bigint {
  return min(high + max(0n, ...protection), managed);
}

/**
 * The free pages that are not available: in each zone, the high watermark and the largest lowmem reserve.
 * The kernel may have added them up before a watermark was boosted. From 5.0 to 5.15 a boost is not shown apart.
 */
export function reservedPages(zoneinfo: string, mayHideBoost: boolean): Bounds {
  const zones = parseZones(zoneinfo);
  const most = sum(zones.map(reserveOf));
  const shown = [...zoneinfo.matchAll(/^ +boost +(\d+)$/gm)].map(([, pages]) => BigInt(pages!));
  const boosts = shown.length === 0 && mayHideBoost ? zones.map(({ high }) => high) : shown;
  return { least: max(most - sum(boosts), 0n), most };
}

/** What a ratio is a share of. */
export function availablePages(freePages: bigint, filePages: bigint, reserved: Bounds): Bounds {
  const without = (pages: bigint): bigint => max(freePages - pages, 0n) + filePages + 1n;
  return { least: without(reserved.most), most: without(reserved.least) };
}

/** Newer kernels first round the ratio down to a fraction of the page size. Both ways are right. */
export function ratioThreshold(ratio: bigint, available: Bounds, pageBytes: bigint): Bounds {
  return {
    least: (((ratio * pageBytes) / 100n) * available.least) / pageBytes,
    most: (ratio * available.most) / 100n,
  };
}

export function bytesThreshold(bytes: bigint, pageBytes: bigint): bigint {
  return (bytes + pageBytes - 1n) / pageBytes;
}

/** A real-time task gets a quarter more, and a 32nd of the dirty threshold on top. */
export function realTimeThreshold(threshold: bigint, dirtyThreshold: bigint): bigint {
  return threshold + threshold / 4n + dirtyThreshold / 32n;
}

/** What one node adds to available memory. */
export function nodeAvailablePages(zones: readonly Zone[]): bigint {
  const free = sum(zones.map((zone) => zone.free - reserveOf(zone)));
  return max(free, 0n) + sum(zones.map(({ cache }) => cache));
}
