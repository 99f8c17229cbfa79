// The lists of free pages that each CPU keeps for each zone (mm/page_alloc.c). Every figure is in pages.
import { max } from '../../support/numbers.ts';
import { parseZones, type Zone } from '../../support/zones.ts';

export interface Pagelist {
  zone: Zone;
  cpu: number;
  /** The length at which it gives pages back. */
  high: bigint;
  batch: bigint;
}

/** `each`: a list may hold the whole fraction. `shared`, since Linux 5.14: a node's CPUs share it. */
export type Sizing = 'each' | 'shared';

export function parsePagelists(zoneinfo: string): Pagelist[] {
  return zoneinfo.split(/^(?=Node )/m).flatMap((text) => {
    const [zone] = parseZones(text);
    return [...text.matchAll(/cpu: (\d+)\s+count: +\d+\s+high: +(\d+)\s+batch: +(\d+)/g)].map(
      ([, cpu, high, batch]) => ({ zone: zone!, cpu: Number(cpu), high: BigInt(high!), batch: BigInt(batch!) }),
    );
  });
}

/** The length of a list under a fraction, or under the kernel's own choice at 0. */
export function highOf(
  { zone, batch }: { zone: Pick<Zone, 'managed' | 'low'>; batch: bigint },
  fraction: bigint,
  sizing: Sizing,
  nodeCpus: bigint,
): bigint {
  if (sizing === 'each') return fraction ? zone.managed / fraction : 6n * batch;
  return max((fraction ? zone.managed / fraction : zone.low) / nodeCpus, 4n * batch);
}
