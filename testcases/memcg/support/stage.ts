// What the testcases of this folder share: a group to work in, one CPU, and checks that know their margin.
import { type Context, type Details, SkipError, type Step, type Worker } from '../../../lib/index.ts';
import { hasCgroupOption } from '../../support/cgroup-options.ts';
import { pagesScanned, RECLAIMED } from '../../support/conditions.ts';
import { actor } from '../../support/hog.ts';
import { requireRoom } from '../../support/room.ts';
import { Group } from './group.ts';

/** MEMCG_CHARGE_BATCH: a CPU charges so many pages ahead, and holds back as many from the statistics. */
export const BATCH = 64n;

/** How far a figure may be from the test's own pages: by a batch, and by less than that for a worker's stack and tables. */
export const SLACK = 2n * BATCH;

/** The size that scenes are measured in, well clear of that. */
export const UNIT = 4n * SLACK;

/** No scene holds more at once. */
const MOST_PAGES = 8n * UNIT;

/** Statistics are brought up to date every two seconds at the latest. This waits for more than two such rounds. */
const [TRIES, FIRST_PAUSE_MS, PAUSE_MS] = [110, 2, 50];

export const NEEDS = { tunables: ['vm.overcommit_memory', 'vm.panic_on_oom'], kernel: '5.4' };

export type Part = (stage: Stage) => Promise<void>;

export class Stage {
  readonly context: Context;
  /** It has no limit and no process of its own. */
  readonly top: Group;
  #workers: Worker[] = [];
  #scanned = 0n;

  private constructor(context: Context, top: Group) {
    this.context = context;
    this.top = top;
  }

  /** With everything on one CPU, there is one batch to reckon with, and the kernel can take it back at once. */
  static async open(context: Context, version: 1 | 2): Promise<Stage> {
    const { machine } = context;
    const top = new Group(machine, await machine.memoryCgroup(version));
    await requireRoom(context, MOST_PAGES * machine.pageBytes);
    await machine.stayOn(machine.cpus[0]!);
    await context.mem.set('panic_on_oom', 0);
    return new Stage(context, top);
  }

  /** Runs each part with workers of its own. One that does not apply is skipped under its title. */
  async play(parts: Record<string, Part>): Promise<void> {
    const { machine, check } = this.context;
    this.#scanned = await pagesScanned(machine);
    for (const [title, part] of Object.entries(parts)) {
      try {
        await part(this);
      } catch (error) {
        if (!(error instanceof SkipError)) throw error;
        check.skip(title, error.message);
      }
      const stops = this.#workers.splice(0).map((worker) => worker.stop());
      [, this.#scanned] = await machine.batch([machine.batch(stops), pagesScanned(machine)]);
    }
    if (this.top.cgroup.version === 1) await this.#flushSwapSlots();
  }

  /**
   * A CPU gives freed swap back a batch at a time. Until then that pins the group that it was charged to, and with it
   * the controller to version 1. So some swap of nobody's group is freed behind it.
   */
  async #flushSwapSlots(): Promise<void> {
    const { machine } = this.context;
    const worker = await actor(this.context, 'flusher');
    const bytes = 2n * BATCH * machine.pageBytes;
    const area = worker.mmap(bytes);
    await machine.batch([
      area,
      worker.touch(area, bytes),
      worker.call('madvise', area, bytes, 'MADV_PAGEOUT'),
      // A page that is read back in leaves the swap cache with the mapping.
      worker.touch(area, bytes),
      worker.stop(),
    ]);
  }

  /** Whether a group's events count in the groups above it too. */
  async eventsRise(): Promise<boolean> {
    return !(await hasCgroupOption(this.context.machine, 'memory_localevents'));
  }

  async worker({ cgroup }: Group, adj = 0): Promise<Worker> {
    const worker = await actor(this.context, 'member', { cgroup: cgroup.path, adj });
    this.#workers.push(worker);
    return worker;
  }

  /** Reads until the reading is as wanted, or until it never will be, and gives the last one. */
  async until<T>(read: () => Step<T>, isWanted: (reading: T) => boolean): Promise<T> {
    for (let tries = 1; ; tries++) {
      const reading = await read();
      if (isWanted(reading) || tries === TRIES) return reading;
      await this.context.machine.sleep(Math.min(FIRST_PAUSE_MS * 2 ** tries, PAUSE_MS));
    }
  }

  /** A check that the machine's own reclaim could upset. It does not fail where there was any. */
  async expect(name: string, holds: boolean, details: Details = {}): Promise<void> {
    const { machine, check } = this.context;
    if (holds || (await pagesScanned(machine)) === this.#scanned) check.that(name, holds, details);
    else check.skip(name, RECLAIMED, details);
  }

  /** The same for a number of pages, from `least` to `most`. */
  pages(name: string, found: bigint, [least, most = least]: [bigint, bigint?], details: Details = {}): Promise<void> {
    const expected = `${least}${most === least ? '' : ` to ${most}`} pages`;
    return this.expect(name, found >= least && found <= most, { expected, found: `${found} pages`, ...details });
  }
}

/** The range in which a counter of so many of the test's pages lies. */
export function about(pages: bigint): [bigint, bigint] {
  return [pages > SLACK ? pages - SLACK : 0n, pages + SLACK];
}

/** One part for each of some cases. */
export function forEach<T>(
  cases: readonly T[],
  title: (each: T) => string,
  part: (stage: Stage, each: T) => Promise<void>,
): Record<string, Part> {
  return Object.fromEntries(cases.map((each) => [title(each), (stage: Stage) => part(stage, each)]));
}
