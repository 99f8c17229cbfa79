// Reads /proc/zoneinfo. Every figure is in pages.
import { BrokenError, type Machine, type Step } from '../../lib/index.ts';
import { sum } from './numbers.ts';

export interface Watermarks {
  min: bigint;
  low: bigint;
  high: bigint;
}

export interface Zone extends Watermarks {
  node: number;
  name: string;
  managed: bigint;
  free: bigint;
  /** The part of `free` that lies in a CMA area, where only processes' pages may go. */
  freeCma: bigint;
  /** Page cache that reclaim can take. */
  cache: bigint;
  /** Unused too, but on the CPUs' own lists, which `free` and MemFree leave out. */
  listed: bigint;
  /** What it withholds from requests that could also use each zone of its node, from the lowest to the highest. */
  protection: bigint[];
  /** How far its free count can pass a watermark: each CPU takes a batch at once, and reports it late. */
  slack: bigint;
}

function parseZone(text: string): Zone {
  const [, node, name] = /^Node (\d+), zone +(\S+)/.exec(text) ?? [];
  const all = (label: string): bigint[] =>
    [...text.matchAll(new RegExp(`^ +${label} +(\\d+)$`, 'gm'))].map(([, value]) => BigInt(value!));
  const one = (label: string): bigint => {
    const [value] = all(label);
    if (value === undefined) throw new BrokenError(`"/proc/zoneinfo" gives no "${label}" for zone ${name}`);
    return value;
  };
  return {
    node: Number(node),
    name: name!,
    min: one('min'),
    low: one('low'),
    high: one('high'),
    managed: one('managed'),
    free: one('pages free'),
    freeCma: sum(all('nr_free_cma')),
    cache: sum(all('nr_zone_(?:in)?active_file')),
    listed: sum(all('count:')),
    protection: (/protection: \((.*)\)/.exec(text)?.[1]?.split(',') ?? []).map(BigInt),
    slack: sum([...all('batch:'), ...all('vm stats threshold:')]),
  };
}

export function parseZones(zoneinfo: string): Zone[] {
  return zoneinfo.split(/^(?=Node )/m).map(parseZone);
}

export function readZones(machine: Machine): Step<Zone[]> {
  return machine.read('/proc/zoneinfo').map(parseZones);
}

export function labelOf({ node, name }: Zone): string {
  return `node ${node} ${name}`;
}
