// What stands behind a mapping other than anonymous memory.
import { SkipError, text } from '../../../lib/index.ts';
import type { Rig } from './rig.ts';

/** The worker's descriptor of a new file of this size that holds no data. */
export async function sparseFile({ machine, worker }: Rig, bytes: bigint, folder?: string): Promise<bigint> {
  const path = `${folder ?? (await machine.tempDir())}/file`;
  const file = worker.must('openat', 'AT_FDCWD', text(path), 'O_RDWR|O_CREAT|O_EXCL', 0o600);
  return (await machine.batch([file, worker.must('ftruncate', file, bytes)]))[0];
}

/** A System V key for the worker's segments of up to this size. Skips where the machine's own limits are lower. */
export async function segmentKey({ machine, worker }: Rig, bytes: bigint): Promise<number> {
  const key = await machine.ipcKey('shm');
  // A new namespace has the default limits and no other segments. Without one, the machine's own may do.
  const [, most, mostPages] = await machine.batch([
    worker.call('unshare', 'CLONE_NEWIPC'),
    worker.read('/proc/sys/kernel/shmmax').map(BigInt),
    worker.read('/proc/sys/kernel/shmall').map(BigInt),
  ]);
  if (bytes > most || bytes > mostPages * machine.pageBytes)
    throw new SkipError(`kernel.shmmax is ${most} and kernel.shmall ${mostPages}: too low for ${bytes} bytes`);
  return key;
}
