// The machine's transparent huge pages, taken over for one test: plain settings, and khugepaged at rest.
import { tunablePath } from '../../../lib/catalogue/names.ts';
import {
  type Context,
  formatBytes,
  type MapOptions,
  type Needs,
  type Settings,
  SkipError,
  type Step,
  type Worker,
} from '../../../lib/index.ts';
import { requireDisruptive } from '../../support/bystanders.ts';
import { requireFree } from '../../support/conditions.ts';
import { FOR_GOOD_MS } from '../../support/daemons.ts';
import { type Events, withEvents } from '../../support/events.ts';
import { advise, mapRegion, partOf, type Region, residentBytes, smapsOf } from '../../support/regions.ts';
import type { Advice } from './rules.ts';

export type Scene = Omit<Context, 'options'>;

export const THP = 'mm.transparent_hugepage';
export const NEEDS_THP: Needs = { tunables: [`${THP}.enabled`], files: [tunablePath(`${THP}.hpage_pmd_size`)] };

/** With this, a pass of khugepaged goes to the end of its list. */
export const WHOLE_SCAN = 2 ** 30;

/** In the order in which they can be written. khugepaged gets its orders before it may be started. */
const PLAIN: Settings = {
  'khugepaged.scan_sleep_millisecs': FOR_GOOD_MS,
  'khugepaged.alloc_sleep_millisecs': 1,
  'khugepaged.pages_to_scan': WHOLE_SCAN,
  'khugepaged.max_ptes_none': 0,
  'khugepaged.defrag': 1,
  shrink_underused: 0,
  use_zero_page: 1,
  defrag: 'always',
  shmem_enabled: 'never',
  enabled: 'madvise',
};

/** How many huge pages a test holds at once, unless it says otherwise. */
const USUAL_PAGES = 4n;

/** A size that has controls of its own, and their folder, such as `hugepages-64kB`. */
export interface Size {
  bytes: bigint;
  folder: string;
  controls: string[];
}

async function readSizes({ machine }: Scene): Promise<Size[]> {
  const root = tunablePath(`${THP}.enabled`).replace(/enabled$/, '');
  const folders = (await machine.list(root)).filter((name) => name.startsWith('hugepages-'));
  const sizes = folders.map((name) =>
    machine.list(root + name).map((files) => ({
      bytes: BigInt(/\d+/.exec(name)![0]) * 1024n,
      folder: name.slice(0, -1),
      controls: files.filter((file) => file.endsWith('enabled')),
    })),
  );
  return (await machine.batch(sizes)).sort((a, b) => Number(a.bytes - b.bytes));
}

export class Thp {
  readonly #scene: Scene;
  /** The size of a huge page that takes the place of a page table. */
  readonly bytes: bigint;
  /** From the smallest to the largest. Before Linux 6.8 there are none. */
  readonly sizes: Size[];

  private constructor(scene: Scene, bytes: bigint, sizes: Size[]) {
    this.#scene = scene;
    this.bytes = bytes;
    this.sizes = sizes;
  }

  /** Leaves the settings as the machine has them. */
  static async asFound(scene: Scene, hugePages = USUAL_PAGES): Promise<Thp> {
    const thp = new Thp(scene, await scene.mem.get_sys_tune(`${THP}.hpage_pmd_size`), await readSizes(scene));
    await requireFree({ ...scene, options: {} }, (hugePages + 1n) * thp.bytes);
    return thp;
  }

  /** Makes plain settings: pages of the one largest size, for memory that asks for them. */
  static async take(scene: Scene, hugePages = USUAL_PAGES): Promise<Thp> {
    const { machine } = scene;
    requireDisruptive(scene, 'changes which pages other programs get');
    const thp = await Thp.asFound(scene, hugePages);
    const plain = Object.entries(PLAIN);
    const isPresent = await machine.batch(plain.map(([name]) => machine.exists(tunablePath(`${THP}.${name}`))));
    const bySize = thp.sizes.flatMap(({ bytes, folder, controls }) =>
      controls.map((control) => [`${folder}.${control}`, bytes === thp.bytes ? 'inherit' : 'never'] as const),
    );
    await thp.set(Object.fromEntries([...plain.filter((_, at) => isPresent[at]), ...bySize]));
    // With huge pages on, the kernel keeps a larger reserve.
    await requireFree({ ...scene, options: {} }, (hugePages + 1n) * thp.bytes);
    return thp;
  }

  /** How many small pages a huge one has. */
  get pages(): bigint {
    return this.bytes / this.#scene.machine.pageBytes;
  }

  set(settings: Settings): Step<unknown> {
    const { machine, mem } = this.#scene;
    return machine.batch(Object.entries(settings).map(([name, value]) => mem.set(`${THP}.${name}`, value)));
  }

  get(name: string): Step<bigint> {
    return this.#scene.mem.get(`${THP}.${name}`).map(BigInt);
  }

  /** A worker that has inherited nothing: no ban on huge pages, and no place on khugepaged's list. */
  async worker(cpu?: number): Promise<Worker> {
    const worker = await this.#scene.machine.worker({ cpu });
    await this.#scene.machine.batch([worker.must('prctl', 'PR_SET_THP_DISABLE', 0, 0, 0, 0), worker.exec()]);
    return worker;
  }

  /** Maps untouched memory that starts where a huge page can. */
  async map(worker: Worker, bytes: bigint, advice: Advice, options: MapOptions = {}): Promise<Region> {
    const region = await mapRegion(this.#scene.machine, worker, bytes, { ...options, alignment: this.bytes });
    await this.advise(region, advice);
    return region;
  }

  advise(region: Region, advice: Advice): Step<unknown> {
    return this.#scene.machine.batch(advice === 'no advice' ? [] : [advise(region, advice)]);
  }

  /** The n-th part of a region that one huge page can fill. */
  range(region: Region, index: bigint): Region {
    const rest = partOf(region, index * this.bytes);
    return rest.bytes > this.bytes ? partOf(rest, 0n, this.bytes) : rest;
  }

  /** Runs a step that may need huge pages. A machine that has none to give has broken no promise. */
  async supplied<T>(step: Step<T>): Promise<[T, Events]> {
    const [result, events] = await withEvents(this.#scene.machine, step);
    if (events.thp_fault_fallback || events.thp_file_fallback || events.thp_zero_page_alloc_failed)
      throw new SkipError(`could not measure: the kernel found no ${formatBytes(this.bytes)} in one piece`);
    return [result, events];
  }

  /** Uses the first byte of an untouched range, and tells whether that has brought in a huge page. */
  async fault(range: Region, access: 'write' | 'read' = 'write'): Promise<{ isHuge: boolean; events: Events }> {
    const { machine } = this.#scene;
    const [[, isHuge], events] = await this.supplied(
      machine.batch([range.worker.touch(range.address, 1, access), this.isFilled(range)]),
    );
    return { isHuge, events };
  }

  /** Of a range that was used in one place. No smaller page than a huge one fills more than half of it. */
  isFilled(range: Region): Step<boolean> {
    return residentBytes(this.#scene.machine, range).map((bytes) => bytes > this.bytes / 2n);
  }

  /** How many huge pages of RAM the region's page tables point to as a whole. */
  mapped(region: Region): Step<bigint> {
    return smapsOf(region).map(
      ({ AnonHugePages = 0n, ShmemPmdMapped = 0n }) => (AnonHugePages + ShmemPmdMapped) / this.bytes,
    );
  }

  checkHuge(subject: string, isHuge: boolean, expected: boolean): boolean {
    const word = (huge: boolean): string => (huge ? 'a huge page' : 'no huge page');
    return this.#scene.check.equal(`${subject} must get ${word(expected)}`, word(isHuge), word(expected));
  }
}

/** For tests that need huge pages, but no setting in particular. */
export const anyThp = (scene: Scene, hugePages?: bigint): Promise<Thp> =>
  scene.allowDisruptive ? Thp.take(scene, hugePages) : Thp.asFound(scene, hugePages);

export const NO_HUGE_PAGE = `the machine gives no huge page: give --allow-disruptive, or set ${THP}.enabled to madvise`;
