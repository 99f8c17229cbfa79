// A worker that holds a known number of mappings, with a plot where one call is tried at a chosen distance from the limit.
import {
  BrokenError,
  type Context,
  type Machine,
  type Mem,
  type Outcome,
  SkipError,
  type Step,
  text,
  type Worker,
} from '../../../lib/index.ts';
import { Ladder } from './ladder.ts';
import { countMappings } from './proc-maps.ts';

const ANONYMOUS = 'MAP_PRIVATE|MAP_ANONYMOUS';
const PLOT_PAGES = 32n;

/** The first pages of three mappings, of which the last two touch, and of the free space after them. */
export const PLOT = { lone: 4n, reader: 12n, closed: 16n, free: 24n } as const;
const MAPPINGS = [
  [PLOT.lone, 4n, 'PROT_READ|PROT_WRITE'],
  [PLOT.reader, 4n, 'PROT_READ'],
  [PLOT.closed, 4n, 'PROT_NONE'],
] as const;

export interface Site {
  machine: Machine;
  worker: Worker;
  page: bigint;
  /** The address of a page of the plot. */
  at: (page: bigint) => bigint;
  /** A descriptor of /dev/zero, and the id of a System V segment of one page. */
  zero: bigint;
  segment: bigint;
}

/** A call on the plot. It leaves no mapping outside it. */
export type Route = (site: Site) => Step<Outcome>;

function layOut({ machine, worker, page, at }: Site): Step<unknown> {
  return machine.batch([
    worker.must('munmap', at(0n), PLOT_PAGES * page),
    ...MAPPINGS.map(([first, pages, prot]) =>
      worker.must('mmap', at(first), pages * page, prot, `${ANONYMOUS}|MAP_FIXED`, -1, 0),
    ),
  ]);
}

export class Crowd {
  readonly #mem: Mem;
  readonly #site: Site;
  readonly #count: bigint;

  private constructor(mem: Mem, site: Site, count: bigint) {
    this.#mem = mem;
    this.#site = site;
    this.#count = count;
  }

  /** The machine's limit must be well above `count`. */
  static async gather({ mem, machine }: Context, count: bigint): Promise<Crowd> {
    const [worker, page, key] = [await machine.worker(), machine.pageBytes, await machine.ipcKey('shm')];
    // Its two ends stay mapped, so that nothing else is ever placed there or merges with what it holds.
    const [fence, zero, { value: segment, error }] = await machine.batch([
      worker.must('mmap', 0, (PLOT_PAGES + 2n) * page, 'PROT_NONE', ANONYMOUS, -1, 0),
      worker.must('openat', 'AT_FDCWD', text('/dev/zero'), 'O_RDWR'),
      worker.call('shmget', key, page, `IPC_CREAT|IPC_EXCL|${0o600}`),
    ]);
    if (error) throw new SkipError(`cannot make a System V segment: ${error}`);
    const site = { machine, worker, page, at: (index: bigint) => fence + (index + 1n) * page, zero, segment };
    await layOut(site);
    const refusal = await (await Ladder.build(machine, worker, count)).climbTo(count);
    const found = countMappings(await machine.read(`/proc/${worker.pid}/maps`));
    if (found !== count)
      throw new BrokenError(`a worker has ${found} mappings, not ${count}: ${refusal ?? 'no error'}`);
    return new Crowd(mem, site, count);
  }

  /** Takes a route while the limit leaves room for this many mappings more. It belongs in `mem.under()`. */
  attempt(route: Route, room: bigint): Step<Outcome> {
    return this.#within(room, route(this.#site));
  }

  /** Whether a move onto a mapping is refused, and has unmapped that all the same. */
  spoilsTarget(room: bigint): Step<boolean> {
    const { machine, worker, page, at } = this.#site;
    const move = worker.call('mremap', at(PLOT.lone + 1n), page, page, 'MREMAP_MAYMOVE|MREMAP_FIXED', at(PLOT.reader));
    const steps = machine.batch([move, worker.touch(at(PLOT.reader), 1, 'read')]);
    return this.#within(room, steps).map(([moved, read]) => !!moved.error && !!read.error);
  }

  #within<T>(room: bigint, step: Step<T>): Step<T> {
    const limit = (mappings: bigint): Step<unknown> =>
      this.#mem.trySet('max_map_count', mappings).map(({ error }) => {
        if (error) throw new BrokenError(`cannot write ${mappings} to vm.max_map_count: ${error}`);
      });
    const steps = [limit(this.#count + room), step, limit(2n * this.#count), layOut(this.#site)] as const;
    return this.#site.machine.batch(steps).map(([, result]) => result);
  }
}
