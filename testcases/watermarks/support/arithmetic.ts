// What the kernel derives from a zone's size (mm/page_alloc.c), in whole pages with integer division.
import { max, min, sum } from '../../support/numbers.ts';
import { type Watermarks, type Zone } from '../../support/zones.ts';

type Sized = Pick<Zone, 'name' | 'managed'>;

export interface WatermarkRule {
  pageBytes: bigint;
  minFreeKbytes: bigint;
  scaleFactor: bigint;
  /** Since Linux 6.5 the movable zone, like high memory, takes no share of the reserve. */
  sparesMovable: boolean;
}

/** The watermarks of one of the machine's `zones`. */
export function watermarksOf(zone: Sized, zones: readonly Sized[], rule: WatermarkRule): Watermarks {
  const shares = ({ name }: Sized): boolean => name !== 'HighMem' && !(rule.sparesMovable && name === 'Movable');
  const reserve = (rule.minFreeKbytes * 1024n) / rule.pageBytes;
  const share = (reserve * zone.managed) / sum(zones.filter(shares).map(({ managed }) => managed));
  const least = shares(zone) ? share : max(32n, min(zone.managed / 1024n, 128n));
  const gap = max(share / 4n, (zone.managed * rule.scaleFactor) / 10000n);
  return { min: least, low: least + gap, high: least + 2n * gap };
}

/** What zone number `lower` of a node withholds from a request that could use the zones up to number `upper`. */
export function protectionOf(node: readonly Sized[], lower: number, upper: number, ratio: bigint): bigint {
  return ratio > 0n ? sum(node.slice(lower + 1, upper + 1).map(({ managed }) => managed)) / ratio : 0n;
}
