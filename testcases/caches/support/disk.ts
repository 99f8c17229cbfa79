// A file on a disk, and what the page cache holds of it.
import {
  type Argument,
  BrokenError,
  calc,
  type Machine,
  output,
  SkipError,
  type Step,
  type Worker,
} from '../../../lib/index.ts';
import { mapUncached } from '../../support/mapped-file.ts';

const NORMAL = 0;

/** Whole pages of a file. */
export interface Range {
  offset: bigint;
  pages: bigint;
}

/** A file that a worker holds open and mapped. A disk's page cache lasts only as long as that. */
export class OpenFile {
  readonly #machine: Machine;
  readonly #worker: Worker;
  readonly #fd: bigint;
  readonly #address: bigint;

  constructor(machine: Machine, worker: Worker, fd: bigint, address: bigint) {
    this.#machine = machine;
    this.#worker = worker;
    this.#fd = fd;
    this.#address = address;
  }

  /** Reads a byte of each page, which caches it without mapping it. */
  read({ offset, pages }: Range): Step<unknown> {
    return this.#eachPage('pread64', { offset, pages }, output(1, true), 1);
  }

  /** Dirties each page: with zeros, or with a stamp at its start. */
  write(range: Range, stamp?: Buffer): Step<unknown> {
    const { pageBytes } = this.#machine;
    if (stamp) return this.#eachPage('pwrite64', range, stamp, stamp.length);
    return this.#eachPage('pwrite64', range, output(Number(pageBytes), true), pageBytes);
  }

  /** How many pages start with the stamp. */
  stamped({ offset, pages }: Range, stamp: Buffer): Step<bigint> {
    const reads = Array.from({ length: Number(pages) }, (_, page) => {
      const at = offset + BigInt(page) * this.#machine.pageBytes;
      return this.#worker.call('pread64', this.#fd, output(stamp.length), stamp.length, at);
    });
    return this.#machine.batch(reads).map((all) => BigInt(all.filter(({ data }) => data.equals(stamp)).length));
  }

  /** Brings the pages into the worker's page table. */
  map({ offset, pages }: Range): Step<unknown> {
    return this.#worker.touch(this.#address + offset, pages * this.#machine.pageBytes, 'read');
  }

  /** Turns reading ahead back on. */
  readAhead({ offset, pages }: Range): Step<unknown> {
    return this.#machine.batch([
      this.#worker.must('fadvise64', this.#fd, 0, 0, NORMAL),
      this.#worker.must('madvise', this.#address + offset, pages * this.#machine.pageBytes, NORMAL),
    ]);
  }

  /** Takes clean pages out of the worker's page table and out of the page cache. */
  drop({ offset, pages }: Range): Step<unknown> {
    const bytes = pages * this.#machine.pageBytes;
    return this.#machine.batch([
      this.#worker.must('madvise', this.#address + offset, bytes, 'MADV_DONTNEED'),
      this.#worker.must('fadvise64', this.#fd, offset, bytes, 'POSIX_FADV_DONTNEED'),
    ]);
  }

  sync(): Step<unknown> {
    return this.#worker.must('fsync', this.#fd);
  }

  /** How many of the pages are in the page cache. */
  cached({ offset, pages }: Range): Step<bigint> {
    const bytes = pages * this.#machine.pageBytes;
    return this.#worker.call('mincore', this.#address + offset, bytes, output(Number(pages))).map(({ data, error }) => {
      if (error) throw new SkipError(`cannot tell which pages are cached: mincore gives ${error}`);
      return BigInt(data.filter((flags) => flags & 1).length);
    });
  }

  #eachPage(call: string, { offset, pages }: Range, ...buffer: Argument[]): Step<unknown> {
    const position = calc`i*${this.#machine.pageBytes}+${offset}`;
    return this.#worker.repeat(pages, call, this.#fd, ...buffer, position).map(({ error }) => {
      if (error) throw new BrokenError(`cannot call ${call} on the test's file: ${error}`);
    });
  }
}

export async function openFile(machine: Machine, worker: Worker, path: string, bytes: bigint): Promise<OpenFile> {
  const { fd, address } = await mapUncached(machine, worker, path, bytes);
  return new OpenFile(machine, worker, fd, address);
}

/** New pages wait in a batch of their CPU, out of reclaim's reach. Unmapping anything empties the batch. */
export function emptyBatch(machine: Machine, pinned: Worker): Step<unknown> {
  const page = pinned.mmap(machine.pageBytes, { prot: 'PROT_NONE' });
  return machine.batch([page, pinned.call('munmap', page, machine.pageBytes)]);
}

/** The folder that describes a guest's disk. */
export function sysfsOf(disk: string): string {
  return `/sys/block/${disk.replace('/dev/', '')}`;
}
