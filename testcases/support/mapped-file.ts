import { type Machine, text, type Worker } from '../../lib/index.ts';

const [POSIX_FADV_RANDOM, MADV_RANDOM] = [1, 1];

/** Opens and maps a file, or makes one, with nothing of it cached. Nothing is read ahead, so only the pages asked for come in. */
export async function mapUncached(
  machine: Machine,
  worker: Worker,
  path: string,
  bytes: bigint,
): Promise<{ fd: bigint; address: bigint }> {
  const file = worker.must('openat', 'AT_FDCWD', text(path), 'O_RDWR|O_CREAT', 0o600);
  const mapping = worker.must('mmap', 0, bytes, 'PROT_READ', 'MAP_SHARED', file, 0);
  const [fd, address] = await machine.batch([
    file,
    mapping,
    worker.must('fadvise64', file, 0, 0, POSIX_FADV_RANDOM),
    worker.must('madvise', mapping, bytes, MADV_RANDOM),
    worker.must('fadvise64', file, 0, 0, 'POSIX_FADV_DONTNEED'),
  ]);
  return { fd, address };
}
