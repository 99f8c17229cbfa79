// The machine's page merging, taken over for one test: its scanner runs only when it is told to, on the test's memory alone.
import { tunablePath } from '../../../lib/catalogue/names.ts';
import {
  type Context,
  type Needs,
  output,
  type Settings,
  SkipError,
  type Step,
  text,
  type Worker,
} from '../../../lib/index.ts';
import { requireDisruptive, topProcess } from '../../support/bystanders.ts';
import { requireFree } from '../../support/conditions.ts';
import { FOR_GOOD_MS, sleepOf, waitUntil } from '../../support/daemons.ts';
import { fill, type Pattern } from '../../support/pattern.ts';
import { advise, mapRegion, type Region } from '../../support/regions.ts';

export type Scene = Omit<Context, 'options'>;

export const NEEDS_KSM: Needs = { tunables: ['mm.ksm.run'] };

export const UNMERGES = "unmerges all of the machine's memory";

/** What the scanner knows of the mergeable pages, as pages_shared and its kin tell it. */
export interface Counts {
  shared: bigint;
  sharing: bigint;
  unshared: bigint;
  volatile: bigint;
}

const KINDS = ['shared', 'sharing', 'unshared', 'volatile'] as const;

/** With this, a batch is a full scan, and the scanner never stops in the middle of one. */
export const WHOLE_SCAN = 2 ** 30;

/** The first scan finds a page new, the second finds it steady and merges it, and the third must change nothing. */
const SCANS = 3n;

/** In the order in which they can be written. */
const PLAIN: Settings = {
  advisor_mode: 'none',
  pages_to_scan: WHOLE_SCAN,
  sleep_millisecs: 1,
  smart_scan: 0,
  use_zero_pages: 0,
  merge_across_nodes: 1,
  max_page_sharing: 256,
};

const ROOM_BYTES = 16n << 20n;
const IN_RAM = 1n << 63n;

const pathOf = (file: string): string => tunablePath(`mm.ksm.${file}`);
const describe = (counts: Partial<Counts>): string => KINDS.map((kind) => `${counts[kind] ?? 0n} ${kind}`).join(', ');

export class Ksm {
  readonly #scene: Scene;

  private constructor(scene: Scene) {
    this.#scene = scene;
  }

  /** Unmerges all, and makes plain settings, or these. Those that the kernel lacks are left out. */
  static async take(scene: Scene, settings: Settings = {}): Promise<Ksm> {
    const { machine } = scene;
    requireDisruptive(scene, UNMERGES);
    if (machine.kind !== 'vm') {
      const { pid } = await topProcess(machine, 'smaps', (smaps) => BigInt(/^VmFlags:.* mg\b/m.test(smaps)));
      if (pid) throw new SkipError(`the counters would include the mergeable memory of process ${pid}: stop that`);
    }
    await requireFree({ ...scene, options: {} }, ROOM_BYTES);
    const [ksm, files] = [new Ksm(scene), await machine.list(pathOf('run').replace(/run$/, ''))];
    const present = Object.entries({ ...PLAIN, ...settings }).filter(([file]) => files.includes(file));
    await machine.batch([
      ksm.set({ run: 2, ...Object.fromEntries(present) }),
      // A stopped scanner would count the workers' pages long after their end.
      machine.defer('write', pathOf('run'), '2'),
      ksm.set({ run: 0 }),
    ]);
    return ksm;
  }

  set(settings: Settings): Step<unknown> {
    const { machine, mem } = this.#scene;
    return machine.batch(Object.entries(settings).map(([file, value]) => mem.set(pathOf(file), value)));
  }

  /** The errno with which the kernel refuses a value. */
  refusal(file: string, value: number): Step<string> {
    return this.#scene.mem.trySet(pathOf(file), value).map(({ error }) => error ?? 'success');
  }

  get(file: string): Step<bigint> {
    return this.#scene.mem.get(pathOf(file)).map(BigInt);
  }

  /** A counter that older kernels lack. */
  getIfPresent(file: string): Step<bigint | undefined> {
    return this.#scene.machine
      .tryRead(pathOf(file))
      .map(({ error, data }) => (error ? undefined : BigInt(data.toString())));
  }

  counts(): Step<Counts> {
    const steps = this.#scene.machine.batch(KINDS.map((kind) => this.get(`pages_${kind}`)));
    return steps.map(([shared = 0n, sharing = 0n, unshared = 0n, volatile = 0n]) => ({
      shared,
      sharing,
      unshared,
      volatile,
    }));
  }

  /** Small pages with a content, in a new worker unless one is given. */
  async plain(pages: bigint, pattern: Pattern, worker?: Worker): Promise<Region> {
    const { machine } = this.#scene;
    const region = await mapRegion(machine, worker ?? (await machine.worker()), pages * machine.pageBytes);
    const { address, bytes } = region;
    await machine.batch([region.worker.call('madvise', address, bytes, 'MADV_NOHUGEPAGE'), fill(region, pattern)]);
    return region;
  }

  async mergeable(pages: bigint, pattern: Pattern, worker?: Worker): Promise<Region> {
    const region = await this.plain(pages, pattern, worker);
    await advise(region, 'MADV_MERGEABLE');
    return region;
  }

  /** Lets the scanner go through all mergeable memory at least so many times, and stops it. */
  async scan(times = SCANS): Promise<void> {
    const { machine, check } = this.#scene;
    const [before] = await machine.batch([this.get('full_scans'), this.set({ run: 1 })]);
    const progress = (): Step<bigint[]> =>
      machine.batch(['full_scans', 'pages_sharing', 'pages_volatile'].map((file) => this.get(file)));
    if (!(await waitUntil(machine, progress, ([scans]) => scans! >= before + times))) {
      check.that('the scanner must go on, and count its scans, while run is 1', false, {
        'full scans': `${before} before, and ${await this.get('full_scans')} when it stood still`,
      });
      throw new SkipError('the scanner does not run');
    }
    await this.set({ run: 0 });
  }

  /** Lets the scanner take exactly one batch, and stops it. In the plain settings that is the rest of a full scan. */
  async batch(): Promise<void> {
    const asleep = await sleepOf(this.#scene.machine, 'ksmd');
    // A scanner that misses a change of its rest, because that was changed back, would sleep on.
    await asleep();
    await this.set({ sleep_millisecs: FOR_GOOD_MS });
    await asleep();
    await this.set({ run: 1 });
    await asleep();
    await this.set({ run: 0, sleep_millisecs: 1 });
  }

  /** Checks all four counters. Those that are not given must be 0. */
  async checkCounts(name: string, expected: Partial<Counts>): Promise<boolean> {
    const found = describe(await this.counts());
    return this.#scene.check.that(name, found === describe(expected), { expected: describe(expected), found });
  }

  /** The frame behind each page of these regions, at one moment: compaction may move a page between two readings. */
  async frames(...regions: Region[]): Promise<bigint[]> {
    const { machine } = this.#scene;
    const read = (): Step<bigint[][]> => machine.batch(regions.map((region) => this.#pagemap(region)));
    for (;;) {
      const [first, second] = await machine.batch([read(), read()]);
      if (String(first) !== String(second)) continue;
      if (first.flat().some((entry) => !(entry & IN_RAM)))
        throw new SkipError('could not measure: some of the pages have left RAM');
      const frames = first.flat().map((entry) => BigInt.asUintN(55, entry));
      if (frames.every((frame) => frame === 0n)) throw new SkipError('needs CAP_SYS_ADMIN to see page frames');
      return frames;
    }
  }

  /** Checks how many pages of RAM these regions take together, whatever the counters say. */
  async checkFrames(name: string, expected: bigint, ...regions: Region[]): Promise<boolean> {
    const frames = await this.frames(...regions);
    return this.#scene.check.equal<bigint | number>(name, new Set(frames).size, expected, {
      unit: `page frames behind ${frames.length} pages`,
    });
  }

  #pagemap({ worker, address, bytes }: Region): Step<bigint[]> {
    const { machine } = this.#scene;
    const [offset, size] = [(address / machine.pageBytes) * 8n, (bytes / machine.pageBytes) * 8n];
    const file = worker.must('openat', 'AT_FDCWD', text('/proc/self/pagemap'), 'O_RDONLY');
    const steps = [
      file,
      worker.call('pread64', file, output(Number(size)), size, offset),
      worker.call('close', file),
    ] as const;
    return machine.batch(steps).map(([, { data }]) => machine.readLongs(data));
  }
}
