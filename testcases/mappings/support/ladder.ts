// A worker that holds a known number of mappings, and can be given more without starting over or listing them.
import { type Argument, calc, type Machine, type Outcome, type Step, type Worker } from '../../../lib/index.ts';
import { countMappings } from './proc-maps.ts';

const ANONYMOUS = 'MAP_PRIVATE|MAP_ANONYMOUS';
/** The spare mappings that a probe may split or add to: more than a healthy kernel lets it use. */
const SPARES = 5n;
/** A spare has three pages, and is followed by a gap of three. */
const SPARE_PAGES = 3n;
const SPARE_STRIDE = 6n;

export class Ladder {
  readonly worker: Worker;
  /** The worker's mappings. A probe leaves it as it was. */
  count = 0n;
  readonly #machine: Machine;
  readonly #page: bigint;
  readonly #spares: bigint;
  /** The last page of what is left of the one large mapping that the rungs are cut from, top down. */
  #uncut: bigint;

  private constructor(machine: Machine, worker: Worker, start: bigint, bytes: bigint) {
    this.worker = worker;
    this.#machine = machine;
    this.#page = machine.pageBytes;
    this.#spares = start + this.#page;
    this.#uncut = start + bytes - this.#page;
  }

  /** Sets aside address space for up to `most` mappings. None of it is touched or charged. */
  static async build(machine: Machine, worker: Worker, most: bigint): Promise<Ladder> {
    const page = machine.pageBytes;
    const spareBytes = (1n + SPARES * SPARE_STRIDE) * page;
    const bytes = spareBytes + (most + 8n) * page;
    const start = await worker.must('mmap', 0, bytes, 'PROT_NONE', ANONYMOUS, -1, 0);
    const ladder = new Ladder(machine, worker, start, bytes);
    const [, , maps] = await machine.batch([
      worker.must('munmap', start, spareBytes),
      ladder.#mapSpares(),
      machine.read(`/proc/${worker.pid}/maps`),
    ]);
    ladder.count = countMappings(maps);
    return ladder;
  }

  /** Adds mappings up to `target`. Gives the errno if the kernel refuses. */
  async climbTo(target: bigint): Promise<string | undefined> {
    const page = this.#page;
    // The cheapest way to a mapping: changing one page in the middle of another makes two more.
    const everyOther = calc`i*${-2n * page}+${this.#uncut - page}`;
    const pairs = await this.worker.repeat((target - this.count) / 2n, 'mprotect', everyOther, page, 'PROT_READ');
    this.count += 2n * pairs.value;
    this.#uncut -= 2n * pairs.value * page;
    if (pairs.error || this.count === target) return pairs.error;

    const single = await this.worker.call('madvise', this.#uncut, page, 'MADV_DONTFORK');
    if (single.error) return single.error;
    this.count += 1n;
    this.#uncut -= page;
    return undefined;
  }

  /** Maps one page into each gap between the spares, until that is refused. */
  mapIntoGaps(flags: string): Step<Outcome> {
    const gaps = SPARE_PAGES + 1n;
    return this.#probe(
      this.#atEachSpare(gaps, 1n, 'mmap', 'PROT_READ', flags, -1, 0),
      this.#atEachSpare(gaps, 1n, 'munmap'),
    );
  }

  /** Makes a call on one page of each spare, until it is refused. */
  splitSpares(where: 'edge' | 'middle', call: string, ...args: Argument[]): Step<Outcome> {
    return this.#probe(this.#atEachSpare(where === 'edge' ? 0n : 1n, 1n, call, ...args), this.#renewSpares());
  }

  /** Moves the first spare, whole, onto the second. */
  moveSpare(): Step<Outcome> {
    const [bytes, second] = [SPARE_PAGES * this.#page, this.#spares + SPARE_STRIDE * this.#page];
    const move = this.worker.call('mremap', this.#spares, bytes, bytes, 'MREMAP_MAYMOVE|MREMAP_FIXED', second);
    return this.#probe(move, this.#renewSpares());
  }

  #atEachSpare(offsetPages: bigint, pages: bigint, call: string, ...args: Argument[]): Step<Outcome> {
    const address = calc`i*${SPARE_STRIDE * this.#page}+${this.#spares + offsetPages * this.#page}`;
    return this.worker.repeat(SPARES, call, address, pages * this.#page, ...args);
  }

  #mapSpares(): Step<Outcome> {
    return this.#atEachSpare(0n, SPARE_PAGES, 'mmap', 'PROT_NONE', `${ANONYMOUS}|MAP_FIXED`, -1, 0);
  }

  /** Unmaps first, which works even where a wrong kernel has let the worker pass the limit. */
  #renewSpares(): Step<unknown> {
    const all = this.worker.call('munmap', this.#spares, SPARES * SPARE_STRIDE * this.#page);
    return this.#machine.batch([all, this.#mapSpares()]);
  }

  #probe(step: Step<Outcome>, undo: Step<unknown>): Step<Outcome> {
    return this.#machine.batch([step, undo]).map(([outcome]) => outcome);
  }
}
