// A guest's disks and initramfs, which lie in TMPDIR.
import fs from 'node:fs';
import os from 'node:os';
import tmp from 'tmp';
import { messageOf, SetupError } from '../../base/errors.ts';

export function scratchTrouble(cause: unknown): SetupError {
  return new SetupError(
    `cannot keep the guest's files in ${os.tmpdir()}: ${messageOf(cause)}\n` +
      'Set TMPDIR to a writable folder that has room, and takes large sparse files.',
  );
}

/** QEMU halts a guest whose disk cannot grow, which looks like a hang of its kernel. */
export function isScratchFull(): boolean {
  try {
    const { blocks, bavail, bsize } = fs.statfsSync(os.tmpdir());
    return blocks > 0 && bavail * bsize < 2 ** 20;
  } catch {
    return false;
  }
}

/** An open temporary file with no name, so that not even SIGKILL leaves it behind. Children get it as /dev/fd/N. */
export function namelessFile(bytes = 0): number {
  try {
    const { name, fd } = tmp.fileSync({ prefix: 'tunecheck', keep: true, detachDescriptor: true });
    fs.unlinkSync(name);
    fs.ftruncateSync(fd, bytes);
    return fd;
  } catch (error) {
    throw scratchTrouble(error);
  }
}
