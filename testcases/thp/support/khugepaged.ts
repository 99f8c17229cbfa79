// khugepaged, one pass at a time.
import { SkipError, type Step, type Worker } from '../../../lib/index.ts';
import { FOR_GOOD_MS, sleepOf } from '../../support/daemons.ts';
import { eventsBetween, type Events, readEvents } from '../../support/events.ts';
import { fill, numbered } from '../../support/pattern.ts';
import { partOf, type Region } from '../../support/regions.ts';
import type { Scene, Thp } from './scene.ts';

export const DATA = numbered('k');

/** The first pass may begin in the middle of the list, and a pass leaves out a process that is busy. */
const LEAST_PASSES = 3;
/** A page that is locked or on its way to swap puts off a collapse. */
const MOST_PASSES = 100;

export class Khugepaged {
  readonly #scene: Scene;
  readonly #thp: Thp;
  /** Waits until it rests. */
  readonly asleep: () => Promise<void>;

  private constructor(scene: Scene, thp: Thp, asleep: () => Promise<void>) {
    this.#scene = scene;
    this.#thp = thp;
    this.asleep = asleep;
  }

  /** The thread ends when huge pages are turned off, and must be found anew after that. */
  static async find(scene: Scene, thp: Thp): Promise<Khugepaged> {
    return new Khugepaged(scene, thp, await sleepOf(scene.machine, 'khugepaged'));
  }

  /** Lets it make one pass. */
  async pass(): Promise<Events> {
    const { machine } = this.#scene;
    await this.asleep();
    const [before] = await machine.batch([
      readEvents(machine),
      this.#thp.set({ 'khugepaged.scan_sleep_millisecs': FOR_GOOD_MS }),
    ]);
    await this.asleep();
    return eventsBetween(before, await readEvents(machine));
  }

  /** Gives it some passes, and more while a region has fewer huge pages than it should. Tells how many each has then. */
  async settle(...wanted: (readonly [Region, bigint])[]): Promise<bigint[]> {
    const { machine } = this.#scene;
    for (let [passes, failures] = [1, 0n]; ; passes++) {
      failures += (await this.pass()).thp_collapse_alloc_failed!;
      if (passes < LEAST_PASSES) continue;
      const found = await machine.batch(wanted.map(([region]) => this.#count(region)));
      if (found.every((count, at) => count >= wanted[at]![1])) return found;
      if (passes < MOST_PASSES) continue;
      if (failures > 0n) throw new SkipError('could not measure: khugepaged found no huge page free');
      return found;
    }
  }

  /** A collapse of shared memory leaves the mapping to the next fault, so each region's first page must be in use. */
  #count(region: Region): Step<bigint> {
    const steps = [region.worker.touch(region.address, 1, 'read'), this.#thp.mapped(region)] as const;
    return this.#scene.machine.batch(steps).map(([, count]) => count);
  }
}

/**
 * Fills one range with small pages, whatever the settings: until its last page is opened, no huge one fits. That page
 * stays untouched, which keeps khugepaged away until the range is filled with `DATA` once more.
 */
export async function smallPages({ machine }: Scene, thp: Thp, worker: Worker): Promise<Region> {
  const region = await thp.map(worker, thp.bytes, 'no advice');
  const last = partOf(region, thp.bytes - machine.pageBytes);
  const protect = (prot: string): Step<unknown> => worker.must('mprotect', last.address, last.bytes, prot);
  await machine.batch([
    protect('PROT_NONE'),
    worker.touch(region.address, 1),
    protect('PROT_READ|PROT_WRITE'),
    fill(partOf(region, 0n, thp.bytes - last.bytes), DATA),
  ]);
  return region;
}
