// Reads memory.stat and memory.numa_stat of either version into the same terms.
import type { Details, Machine, Step } from '../../../lib/index.ts';
import { sum } from '../../support/numbers.ts';
import type { Group, Table } from './group.ts';
import { SLACK } from './stage.ts';

/** The lines of memory.stat that add up to each counter, in version 2 and, after `total_`, in version 1. */
const LINES = {
  anon: [['anon'], ['rss']],
  huge: [['anon_thp'], ['rss_huge']],
  file: [['file'], ['cache']],
  shmem: [['shmem'], ['shmem']],
  mapped: [['file_mapped'], ['mapped_file']],
  unevictable: [['unevictable'], ['unevictable']],
  'anon lists': [
    ['active_anon', 'inactive_anon'],
    ['active_anon', 'inactive_anon'],
  ],
  'file lists': [
    ['active_file', 'inactive_file'],
    ['active_file', 'inactive_file'],
  ],
  kernel: [['kernel'], []],
} satisfies Record<string, [string[], string[]]>;

export type Counter = keyof typeof LINES | 'usage';

/** In pages. */
export type Figures = Partial<Record<Counter, bigint>>;

/** The lines that count events, and not bytes. */
const EVENTS = /^(total_|hierarchical_)?(pg|workingset_|thp_|z?swp|pswp|numa_)/;

/** What a parent has of its own, for keeping its children. */
const OVERHEAD = /^(kernel|percpu|slab|vmalloc)/;

/** The counters that this kernel has, for the group and all below it. */
export function counters(machine: Machine, group: Group): Step<Figures> {
  const isV1 = group.cgroup.version === 1;
  const kernel = isV1 ? [group.pages('kmem.usage_in_bytes')] : [];
  return machine
    .batch([group.usage(), group.table('stat'), machine.batch(kernel)])
    .map(([usage, table, [ofKernel]]) => {
      const rows = Object.entries<[string[], string[]]>(LINES).flatMap(([counter, [v2, v1]]) => {
        const found = (isV1 ? v1.map((line) => `total_${line}`) : v2).flatMap((line) => table[line] ?? []);
        return found.length > 0 ? [[counter, sum(found) / machine.pageBytes] as const] : [];
      });
      return { usage, ...Object.fromEntries(rows), ...(isV1 && { kernel: ofKernel }) };
    });
}

/** The lines of a table that are not what `expected` has, or else 0, by more than the statistics may lag. */
export function disagreements(found: Table, expected: Table, pageBytes: bigint): Details {
  const rows = Object.entries(found).flatMap(([line, value = 0n]) => {
    const [wanted = 0n, lag] = [expected[line], EVENTS.test(line) ? SLACK : SLACK * pageBytes];
    const agrees = value >= wanted - lag && (value <= wanted + lag || OVERHEAD.test(line));
    return agrees ? [] : [[line, `${value}, expected ${wanted}`] as const];
  });
  return Object.fromEntries(rows);
}

/** Adds up each line's nodes: `anon N0=4096 N1=0` in version 2, and `anon=1 N0=1 N1=0` in version 1. */
function parseNodeSums(content: string): Table {
  const sumOf = (line: string): bigint => sum([...line.matchAll(/ N\d+=(\d+)/g)].map(([, value]) => BigInt(value!)));
  return Object.fromEntries([...content.matchAll(/^(\w+)(.*)$/gm)].map(([, name, rest]) => [name!, sumOf(rest!)]));
}

/** What a version 1 group's memory.numa_stat must add up to, in bytes. It goes by the lists that pages are on. */
function listsOfV1(stat: Table): Table {
  const rows = [
    ['', ''],
    ['hierarchical_', 'total_'],
  ].flatMap(([prefix, from]) => {
    const of = (...lines: string[]): bigint => sum(lines.map((line) => stat[from + line] ?? 0n));
    const [anon, file, unevictable] = [
      of('active_anon', 'inactive_anon'),
      of('active_file', 'inactive_file'),
      of('unevictable'),
    ];
    return Object.entries({ anon, file, unevictable, total: anon + file + unevictable }).map(
      ([name, bytes]) => [prefix + name, bytes] as const,
    );
  });
  return Object.fromEntries(rows);
}

/** The lines of memory.numa_stat whose nodes do not add up to what memory.stat has. */
export function nodeSums(machine: Machine, group: Group): Step<Details> {
  const { pageBytes } = machine;
  return machine.batch([group.table('stat'), machine.read(group.path('numa_stat'))]).map(([stat, content]) => {
    const sums = parseNodeSums(content);
    if (group.cgroup.version === 2) return disagreements(sums, stat, pageBytes);
    const inBytes = Object.entries(sums).map(([name, pages = 0n]) => [name, pages * pageBytes] as const);
    return disagreements(Object.fromEntries(inBytes), listsOfV1(stat), pageBytes);
  });
}
