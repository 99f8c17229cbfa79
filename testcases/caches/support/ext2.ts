// The smallest file system that keeps timestamps on a disk: ext2, with one block group and an empty root folder.
// The layout is that of Documentation/filesystems/ext4, whose driver mounts it.
import { type Machine, output, SkipError, type Step, text, type Worker } from '../../../lib/index.ts';

const BLOCK_BYTES = 4096;
const [BLOCKS, INODES, INODE_BYTES] = [64, 32, 128];
const [ROOT_INODE, FIRST_INODE] = [2, 11];
const BLOCK = { descriptors: 1, blockBitmap: 2, inodeBitmap: 3, inodeTable: 4, root: 5, firstFree: 6 };
const FREE = { blocks: BLOCKS - BLOCK.firstFree, inodes: INODES - FIRST_INODE + 1 };
const ROOT_AT = BLOCK.inodeTable * BLOCK_BYTES + (ROOT_INODE - 1) * INODE_BYTES;
const ATIME_AT = 8;
const DOT = 0x2e;

type Field = [offset: number, bytes: number, value: number];

/** A structure at its place on the disk. Every field is little-endian, and the rest is zero. */
function record(at: number, fields: Field[]): [number, Buffer] {
  const content = Buffer.alloc(Math.max(...fields.map(([offset, bytes]) => offset + bytes)));
  for (const [offset, bytes, value] of fields) content.writeUIntLE(value, offset, bytes);
  return [at, content];
}

const PIECES = [
  record(1024, [
    [0, 4, INODES],
    [4, 4, BLOCKS],
    [12, 4, FREE.blocks],
    [16, 4, FREE.inodes],
    [24, 4, Math.log2(BLOCK_BYTES / 1024)],
    [28, 4, Math.log2(BLOCK_BYTES / 1024)], // of a cluster
    [32, 4, 8 * BLOCK_BYTES], // blocks to a group
    [36, 4, 8 * BLOCK_BYTES], // clusters to a group
    [40, 4, INODES], // to a group
    [54, 2, 0xffff], // no limit to the mounts between checks
    [56, 2, 0xef53], // the magic number
    [58, 2, 1], // unmounted cleanly
    [60, 2, 1], // go on after an error
    [76, 4, 1], // the revision
    [84, 4, FIRST_INODE],
    [88, 2, INODE_BYTES],
  ]),
  record(BLOCK.descriptors * BLOCK_BYTES, [
    [0, 4, BLOCK.blockBitmap],
    [4, 4, BLOCK.inodeBitmap],
    [8, 4, BLOCK.inodeTable],
    [12, 2, FREE.blocks],
    [14, 2, FREE.inodes],
    [16, 2, 1], // folders
  ]),
  // The bits beyond the end of the group are set too.
  [BLOCK.blockBitmap * BLOCK_BYTES + BLOCKS / 8, Buffer.alloc(BLOCK_BYTES - BLOCKS / 8, 0xff)],
  [BLOCK.inodeBitmap * BLOCK_BYTES + INODES / 8, Buffer.alloc(BLOCK_BYTES - INODES / 8, 0xff)],
  record(BLOCK.blockBitmap * BLOCK_BYTES, [[0, 1, 2 ** BLOCK.firstFree - 1]]),
  record(BLOCK.inodeBitmap * BLOCK_BYTES, [[0, 2, 2 ** (FIRST_INODE - 1) - 1]]),
  record(ROOT_AT, [
    [0, 2, 0o40700],
    [4, 4, BLOCK_BYTES], // its size
    [26, 2, 2], // links
    [28, 4, BLOCK_BYTES / 512], // sectors
    [40, 4, BLOCK.root],
  ]),
  // `.` and `..`: the inode, the lengths of the entry and of the name, and the name.
  record(BLOCK.root * BLOCK_BYTES, [
    [0, 4, ROOT_INODE],
    [4, 2, 12],
    [6, 2, 1],
    [8, 1, DOT],
    [12, 4, ROOT_INODE],
    [16, 2, BLOCK_BYTES - 12],
    [18, 2, 2],
    [20, 2, DOT * 0x101],
  ]),
] as const;

/** Formats a guest's spare disk and mounts it, for this worker alone and for as long as it lives. Gives the folder. */
export async function mountNew(machine: Machine, worker: Worker, disk: string, flags: string): Promise<string> {
  const folder = await machine.tempDir();
  const file = worker.must('openat', 'AT_FDCWD', text(disk), 'O_WRONLY');
  const used = BLOCK.firstFree * BLOCK_BYTES;
  const [, { error }] = await machine.batch([
    machine.batch([
      file,
      worker.must('pwrite64', file, output(used, true), used, 0),
      machine.batch(PIECES.map(([at, content]) => worker.must('pwrite64', file, content, content.length, at))),
      worker.must('fsync', file),
      worker.must('close', file),
      worker.must('unshare', 'CLONE_NEWNS'),
    ]),
    worker.call('mount', text(disk), text(folder), text('ext4'), flags, 0),
  ]);
  if (error) throw new SkipError(`cannot mount ext4: ${error}; it has to be built into the kernel (CONFIG_EXT4_FS=y)`);
  return folder;
}

/** The root folder's time of access as the disk's own block has it, in seconds. */
export function storedAccessTime(machine: Machine, disk: string): Step<number> {
  const file = machine.must('openat', 'AT_FDCWD', text(disk), 'O_RDONLY');
  return machine
    .batch([file, machine.call('pread64', file, output(4), 4, ROOT_AT + ATIME_AT), machine.must('close', file)])
    .map(([, { data }]) => data.readUInt32LE());
}
