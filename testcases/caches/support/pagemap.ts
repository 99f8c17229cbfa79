// Where a worker's pages are, from /proc/PID/pagemap (Documentation/admin-guide/mm/pagemap.rst).
import { BrokenError, type Machine, output, type Step, text, type Worker } from '../../../lib/index.ts';
import { min } from '../../support/numbers.ts';

const ENTRY_BYTES = 8n;
const CHUNK_BYTES = 65536n;
const FRAMES_PER_REQUEST = 1000;
const UNEVICTABLE = 1n << 18n;

export function isSwapped(entry: bigint): boolean {
  return (entry & (1n << 62n)) !== 0n;
}

/** The number of a page's frame. It is 0 for a page that is not in RAM, and for a reader without CAP_SYS_ADMIN. */
export function frameOf(entry: bigint): bigint {
  return entry & (1n << 63n) ? BigInt.asUintN(55, entry) : 0n;
}

/** One entry for each page. */
export function readPagemap(machine: Machine, worker: Worker, address: bigint, pages: bigint): Step<bigint[]> {
  const file = worker.must('openat', 'AT_FDCWD', text('/proc/self/pagemap'), 'O_RDONLY');
  const [first, bytes] = [(address / machine.pageBytes) * ENTRY_BYTES, pages * ENTRY_BYTES];
  const reads = [];
  for (let done = 0n; done < bytes; done += CHUNK_BYTES) {
    const size = min(bytes - done, CHUNK_BYTES);
    reads.push(worker.call('pread64', file, output(Number(size)), size, first + done));
  }
  return machine.batch([file, machine.batch(reads), worker.call('close', file)]).map(([, chunks]) =>
    chunks.flatMap(({ data, error }) => {
      if (error) throw new BrokenError(`cannot read the pagemap of a worker: ${error}`);
      return machine.readLongs(data);
    }),
  );
}

/** Those of the frames whose pages are on the kernel's unevictable list. */
export async function unevictableAmong(machine: Machine, worker: Worker, frames: bigint[]): Promise<Set<bigint>> {
  const file = await worker.must('openat', 'AT_FDCWD', text('/proc/kpageflags'), 'O_RDONLY');
  const found = new Set<bigint>();
  for (let done = 0; done < frames.length; done += FRAMES_PER_REQUEST) {
    const reads = frames.slice(done, done + FRAMES_PER_REQUEST).map((frame) =>
      worker.call('pread64', file, output(8), 8, frame * ENTRY_BYTES).map(({ data }) => {
        if (machine.readLongs(data)[0]! & UNEVICTABLE) found.add(frame);
      }),
    );
    await machine.batch(reads);
  }
  return found;
}
