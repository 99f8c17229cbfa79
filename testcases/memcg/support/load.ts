// Memory of each kind, held by a worker in a group. Where its pages are is asked of the mapping, not of the group.
import {
  calc,
  formatBytes,
  type Machine,
  type Outcome,
  output,
  SkipError,
  type Step,
  type Worker,
} from '../../../lib/index.ts';
import { mapUncached } from '../../support/mapped-file.ts';
import { min } from '../../support/numbers.ts';
import type { Group } from './group.ts';
import { type Stage, UNIT } from './stage.ts';

/** Lazily freed pages (MADV_FREE) are reclaimed like clean page cache, and need neither a disk nor swap. */
export type Kind = 'anonymous' | 'locked' | 'shared' | 'lazily freed' | 'page cache';

/** What can be reclaimed on any machine. */
export const DISPENSABLE: readonly Kind[] = ['lazily freed', 'page cache'];

const MADV_FREE = 8;
/** Lazily freed memory is taken in such pieces, so that a group never holds much that it cannot give. */
const PIECE = 32n;
const READ_BYTES = 65536n;
const FILE_PAGES = 6n * UNIT;

const files = new WeakMap<Stage, string>();

export class Load {
  readonly kind: Kind;
  readonly pages: bigint;
  readonly worker: Worker;
  readonly address: bigint;
  /** Of the file, for page cache. */
  readonly fd: bigint;
  readonly #machine: Machine;

  constructor(machine: Machine, worker: Worker, kind: Kind, pages: bigint, [address, fd]: readonly [bigint, bigint]) {
    this.#machine = machine;
    this.worker = worker;
    this.kind = kind;
    this.pages = pages;
    this.address = address;
    this.fd = fd;
  }

  /** Brings in the pages from `from` up to `to`. Page cache is read, and not mapped. */
  fill(to = this.pages, from = 0n): Step<Outcome> {
    const { worker } = this;
    const page = this.#machine.pageBytes;
    const [start, bytes] = [this.address + from * page, (to - from) * page];
    if (this.kind === 'locked') return worker.call('mlock', start, bytes);
    if (this.kind === 'page cache') {
      const buffer = output(Number(READ_BYTES), true);
      return worker.repeat(
        bytes / READ_BYTES,
        'pread64',
        this.fd,
        buffer,
        READ_BYTES,
        calc`i * ${READ_BYTES} + ${from * page}`,
      );
    }
    if (this.kind !== 'lazily freed') return worker.touch(start, bytes);
    const steps: Step<Outcome>[] = [];
    for (let at = from; at < to; at += PIECE) {
      const piece = [this.address + at * page, min(PIECE, to - at) * page] as const;
      steps.push(worker.touch(...piece), worker.call('madvise', ...piece, MADV_FREE));
    }
    return this.#machine.batch(steps).map((outcomes) => outcomes.find(({ error }) => error) ?? outcomes.at(-1)!);
  }

  /** How many of its pages are in RAM, which those in the swap cache are too. */
  resident(): Step<bigint> {
    const flags = this.worker.call('mincore', this.address, this.#bytes, output(Number(this.pages)));
    return flags.map(({ data, error }) => {
      if (error) throw new SkipError(`cannot tell which pages are in RAM: mincore gives ${error}`);
      return BigInt(data.filter((flag) => flag & 1).length);
    });
  }

  /** How many of its pages have given way to a place in swap. */
  swapped(): Step<bigint> {
    return this.#smaps('Swap');
  }

  /** How many of its pages are parts of transparent huge pages. */
  huge(): Step<bigint> {
    return this.#smaps('AnonHugePages');
  }

  pageOut(): Step<unknown> {
    return this.worker.must('madvise', this.address, this.#bytes, 'MADV_PAGEOUT');
  }

  /** Frees the pages, and keeps the worker. */
  release(): Step<unknown> {
    const { worker } = this;
    const unmapped = worker.must('munmap', this.address, this.#bytes);
    if (this.kind !== 'page cache') return unmapped;
    return this.#machine.batch([unmapped, worker.must('fadvise64', this.fd, 0, 0, 'POSIX_FADV_DONTNEED')]);
  }

  get #bytes(): bigint {
    return this.pages * this.#machine.pageBytes;
  }

  #smaps(field: string): Step<bigint> {
    // The mapping may have merged with a neighbour, and so start earlier.
    const areas = new RegExp(`^([\\da-f]+)-([\\da-f]+) [^]*?^${field}: +(\\d+)`, 'gm');
    return this.#machine.read(`/proc/${this.worker.pid}/smaps`).map((content) => {
      const own = [...content.matchAll(areas)].find(([, , end]) => BigInt(`0x${end}`) > this.address);
      return (BigInt(own?.[3] ?? 0) * 1024n) / this.#machine.pageBytes;
    });
  }
}

/** A stage has one file, and so one load of page cache at a time. Nothing of it is read ahead. */
async function mapFile(stage: Stage, worker: Worker, bytes: bigint): Promise<[bigint, bigint]> {
  const { machine } = stage.context;
  if (!files.has(stage)) files.set(stage, await machine.diskFile(FILE_PAGES * machine.pageBytes));
  const { fd, address } = await mapUncached(machine, worker, files.get(stage)!, bytes);
  return [address, fd];
}

async function mapMemory(stage: Stage, worker: Worker, bytes: bigint, kind: Kind): Promise<[bigint, bigint]> {
  const flags = `${kind === 'shared' ? 'MAP_SHARED' : 'MAP_PRIVATE'}|MAP_ANONYMOUS|MAP_NORESERVE`;
  const [{ error, value }] = await stage.context.mem.under({ overcommit_memory: 1 }, [worker.mmap(bytes, { flags })]);
  if (error) throw new SkipError(`cannot map ${formatBytes(bytes)}: ${error}`);
  return [value, -1n];
}

/** Maps a load without filling it: in a new worker of a group, or in one that is there. */
export async function prepare(stage: Stage, owner: Group | Worker, kind: Kind, pages: bigint): Promise<Load> {
  const { machine } = stage.context;
  const worker = 'pid' in owner ? owner : await stage.worker(owner);
  const bytes = pages * machine.pageBytes;
  const place = await (kind === 'page cache' ? mapFile(stage, worker, bytes) : mapMemory(stage, worker, bytes, kind));
  return new Load(machine, worker, kind, pages, place);
}

/** The same, filled. */
export async function hold(stage: Stage, owner: Group | Worker, kind: Kind, pages: bigint): Promise<Load> {
  const load = await prepare(stage, owner, kind, pages);
  // Asking first gives the worker the pages that it needs for the answer.
  const [, { error }] = await stage.context.machine.batch([load.resident(), load.fill()]);
  if (error) throw new SkipError(`cannot hold ${pages} pages of ${kind} memory: ${error}`);
  return load;
}

/** Makes sure of swap for any scene: the machine's own, or some more. */
export async function requireSwap({ context: { mem, machine } }: Stage): Promise<void> {
  // At 0, the reclaim of a group never swaps.
  if ((await mem.get_sys_tune('swappiness')) === 0n) await mem.set('swappiness', 60);
  const bytes = 8n * UNIT * machine.pageBytes;
  if ((await mem.meminfo()).bytes('SwapFree') < bytes) await machine.addSwap(bytes);
}
