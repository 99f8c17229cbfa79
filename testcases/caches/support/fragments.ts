// Fragments memory on purpose, and measures what compaction makes of it.
import { calc, type Context, SkipError, type Step, type Worker } from '../../../lib/index.ts';
import { requireDisruptive } from '../../support/bystanders.ts';
import { mapSmallPages, requireFree, setWherePresent } from '../../support/conditions.ts';
import { nodeMask } from '../../support/mempolicy.ts';
import { max, sum } from '../../support/numbers.ts';
import type { Zone } from '../../support/zones.ts';
import { emptyBatch } from './disk.ts';
import { frameOf, readPagemap, unevictableAmong } from './pagemap.ts';

/**
 * The kernel looks for free pages in strides of up to 32, and may never find narrow holes. These are so wide that one
 * block has room for all teeth, whatever the stride.
 */
const HOLE_ORDER = 5;
const PERIOD = 2n ** BigInt(HOLE_ORDER) + 1n;
const BLOCKS = 6n;

interface Sight {
  frames: bigint[];
  fragments: bigint;
}

/** What one write of compact_memory did. */
export interface Effect {
  /** The comb's pages that got a new frame. */
  moved: bigint;
  /** How many blocks the comb's pages lay in, before and after. */
  blocks: [number, number];
  /** How many fewer free pages lie in fragments. */
  joined: bigint;
}

/** A region of which single pages are kept, with free holes between them. */
export interface Comb {
  worker: Worker;
  /** In a locked comb, only those that the kernel holds to be unevictable. */
  teeth: bigint;
  /** The free pages between the teeth of one block. */
  blockHoles: bigint;
  layout: string;
  compact: () => Step<Effect>;
  /** Gives a function that tells what has happened to it since this call. */
  watch: () => Promise<() => Step<Effect>>;
}

interface CombOptions {
  node?: number;
  locked?: boolean;
  /** How many blocks it is cut from. */
  blocks?: bigint;
}

/** The free pages that lie in blocks no larger than a hole. */
export function fragmentPages(buddyinfo: string): bigint {
  return [...buddyinfo.matchAll(/zone +\S+ +(.*)/g)]
    .flatMap(([, counts]) => counts!.split(/ +/, HOLE_ORDER + 1).map((count, order) => BigInt(count) << BigInt(order)))
    .reduce((sum, pages) => sum + pages, 0n);
}

/**
 * A node's fragmentation score, from 0 to 100: the percentage of each zone's free pages that lie in blocks smaller than
 * `blockPages`, weighted by the zones' sizes.
 */
export function fragmentationScore(
  buddyinfo: string,
  zones: readonly Pick<Zone, 'node' | 'name' | 'managed'>[],
  blockPages: bigint,
): bigint {
  const scores = zones.map(({ node, name, managed }) => {
    const counts = new RegExp(`^Node ${node}, zone +${name} +(.*\\d)`, 'm').exec(buddyinfo)?.[1]?.split(/ +/) ?? [];
    const pages = counts.map((count, order) => BigInt(count) << BigInt(order));
    const small = pages.filter((_, order) => 1n << BigInt(order) < blockPages);
    return (managed * 100n * sum(small)) / max(sum(pages), 1n);
  });
  return sum(scores) / sum(zones.map(({ managed }) => managed));
}

export async function prepareCompaction(context: Context): Promise<void> {
  requireDisruptive(context, "moves the whole machine's memory about");
  await context.machine.stayOn(context.machine.cpus[0]!);
  await setWherePresent(context, {
    compaction_proactiveness: 0,
    // Freed pages would linger on their CPU's list, where compaction cannot use them.
    percpu_pagelist_high_fraction: 1_000_000,
  });
}

/** Compaction goes by blocks, normally of the pages that one page table maps. */
export function blockPages(pageBytes: bigint): bigint {
  return pageBytes / 8n;
}

/** With `counted`, only the pages that were in these frames count as moved. */
export function effectOf(before: Sight, after: Sight, pageBytes: bigint, counted?: Set<bigint>): Effect {
  const blocks = ({ frames }: Sight): number =>
    new Set(frames.filter(Boolean).map((frame) => frame / blockPages(pageBytes))).size;
  const moved = before.frames.filter((frame, page) => frame && after.frames[page] && frame !== after.frames[page]);
  return {
    moved: BigInt(moved.filter((frame) => counted?.has(frame) ?? true).length),
    blocks: [blocks(before), blocks(after)],
    joined: before.fragments - after.fragments,
  };
}

function compact({ machine }: Context, worker: Worker, look: () => Step<Sight>, counted?: Set<bigint>): Step<Effect> {
  const trigger = worker.tryWrite('/proc/sys/vm/compact_memory', '1\n');
  return machine.batch([look(), trigger, look()]).map(([before, , after]) => {
    if (!before.frames.some(Boolean)) throw new SkipError('pagemap shows no frame numbers: that takes CAP_SYS_ADMIN');
    return effectOf(before, after, machine.pageBytes, counted);
  });
}

/** Makes a comb on one NUMA node, or on any. */
export async function makeComb(context: Context, options: CombOptions): Promise<Comb> {
  const { mem, machine } = context;
  const { pageBytes } = machine;
  const { node, locked, blocks = BLOCKS } = options;
  const teeth = (blocks * blockPages(pageBytes)) / PERIOD;
  const [pages, step] = [teeth * PERIOD, PERIOD * pageBytes];
  const bytes = pages * pageBytes;
  await requireFree(context, 2n * bytes);
  const worker = await machine.worker({ cpu: machine.cpus[0] });
  const address = await mapSmallPages(worker, bytes);
  if (node !== undefined && (await machine.exists('/sys/devices/system/node')))
    await worker.must('mbind', address, bytes, 'MPOL_PREFERRED', ...nodeMask(machine, [node]), 0);
  const [, , , locking] = await machine.batch([
    // The comb is to be cut from whole blocks, not from the fragments that are there already.
    mem.trySet('compact_memory', 1),
    worker.touch(address, bytes),
    worker.repeat(teeth, 'madvise', calc`i*${step}+${address + pageBytes}`, step - pageBytes, 'MADV_DONTNEED'),
    worker.repeat(locked ? teeth : 0, 'mlock', calc`i*${step}+${address}`, pageBytes),
    emptyBatch(machine, worker),
  ]);
  if (locking.error) throw new SkipError(`cannot lock more than ${locking.value} pages: ${locking.error}`);

  const look = (): Step<Sight> =>
    machine
      .batch([readPagemap(machine, worker, address, pages), machine.read('/proc/buddyinfo')])
      .map(([entries, buddyinfo]) => ({ frames: entries.map(frameOf), fragments: fragmentPages(buddyinfo) }));
  const layout = `${teeth} ${locked ? 'locked ' : ''}pages with ${PERIOD - 1n} freed pages after each`;
  // A page that the kernel was moving while it was locked stays on an ordinary list, until reclaim meets it.
  const counted = locked ? await unevictableAmong(machine, worker, (await look()).frames.filter(Boolean)) : undefined;
  const blockHoles = (pages - teeth) / blocks;
  return {
    worker,
    teeth: counted ? BigInt(counted.size) : teeth,
    blockHoles,
    layout,
    compact: () => compact(context, worker, look, counted),
    watch: async () => {
      const before = await look();
      return () => look().map((after) => effectOf(before, after, pageBytes, counted));
    },
  };
}
