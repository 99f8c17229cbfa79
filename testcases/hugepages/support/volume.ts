// A mount of hugetlbfs and its files. Both come and go within a pool's one request, and sizes are in huge pages.
import { type Machine, type Outcome, output, type Step, text } from '../../../lib/index.ts';
import type { Pool } from './pool.ts';

/** From linux/memfd.h, the same on every architecture. */
export const MFD_HUGETLB = 4;

/** A file without a name, which holds its pages until it is closed and unmapped. */
export class HugeFile {
  /** Creates it. */
  readonly open: Step<Outcome>;
  readonly #pool: Pool;
  readonly #fd: Step<Outcome>;
  readonly #readOnly: Step<Outcome>;
  readonly #machine: Machine;

  constructor(machine: Machine, pool: Pool, path: string) {
    const { worker } = pool;
    this.#pool = pool;
    this.#fd = worker.call('openat', 'AT_FDCWD', text(path), 'O_RDWR|O_CREAT|O_EXCL', 0o600);
    this.#readOnly = worker.call('openat', 'AT_FDCWD', text(path), 'O_RDONLY');
    this.#machine = machine;
    const unlink = worker.call('unlinkat', 'AT_FDCWD', text(path), 0);
    this.open = machine.batch([this.#fd, this.#readOnly, unlink]).map(([made]) => made);
  }

  /** A writable mapping makes the file long enough for itself. */
  map(first: bigint, pages: bigint, flags = 'MAP_SHARED'): Step<Outcome> {
    const { worker, pageBytes } = this.#pool;
    return worker.call('mmap', 0, pages * pageBytes, 'PROT_READ|PROT_WRITE', flags, this.#fd, first * pageBytes);
  }

  mapReadOnly(pages: bigint): Step<Outcome> {
    const { worker, pageBytes } = this.#pool;
    return worker.mmap(pages * pageBytes, { prot: 'PROT_READ', flags: 'MAP_SHARED', fd: this.#readOnly });
  }

  truncate(pages: bigint): Step<Outcome> {
    return this.#pool.worker.call('ftruncate', this.#fd, pages * this.#pool.pageBytes);
  }

  allocate(first: bigint, pages: bigint, mode = '0'): Step<Outcome> {
    const { worker, pageBytes } = this.#pool;
    return worker.call('fallocate', this.#fd, mode, first * pageBytes, pages * pageBytes);
  }

  punch(first: bigint, pages: bigint): Step<Outcome> {
    return this.allocate(first, pages, 'FALLOC_FL_PUNCH_HOLE|FALLOC_FL_KEEP_SIZE');
  }

  close(): Step<unknown> {
    return this.#machine.batch([this.#fd, this.#readOnly].map((fd) => this.#pool.worker.call('close', fd)));
  }
}

export class Volume {
  readonly path: string;
  readonly #machine: Machine;
  readonly #pool: Pool;

  private constructor(machine: Machine, pool: Pool, path: string) {
    this.#machine = machine;
    this.#pool = pool;
    this.path = path;
  }

  /** Finds a place for it. Skips where hugetlbfs cannot be mounted. */
  static async prepare(machine: Machine, pool: Pool): Promise<Volume> {
    const volume = new Volume(machine, pool, await machine.mount('hugetlbfs'));
    await volume.unmount();
    return volume;
  }

  mount(options = ''): Step<Outcome> {
    return this.#machine.call('mount', text('tunecheck'), text(this.path), text('hugetlbfs'), 0, text(options));
  }

  unmount(): Step<Outcome> {
    return this.#machine.call('umount2', text(this.path), 'MNT_DETACH');
  }

  file(): HugeFile {
    return new HugeFile(this.#machine, this.#pool, `${this.path}/file`);
  }

  /** What statfs says, as `1 of 2 pages free`. */
  room(): Step<string> {
    const machine = this.#machine;
    // On s390 the two fields before the counts are ints.
    const first = machine.arch.startsWith('s390') ? 1 : 2;
    return machine.call('statfs', text(this.path), output(128)).map(({ error, data }) => {
      const [total, free] = machine.readLongs(data).slice(first);
      return error ?? `${free} of ${total} pages free`;
    });
  }
}
