// Cached directory entries that can be told apart. procfs gives an entry a new inode number whenever it has to make
// it again, so a number that stayed proves that the entry and its inode stayed.
import { BrokenError, type Machine, output, type Step, text } from '../../../lib/index.ts';

export const ENTRIES = 256;
/**
 * The writes of drop_caches that take every unused entry. Up to three passes add up to one scan of procfs, and the
 * first scan may only take away the marks of recent use.
 */
export const PASSES = 8;
/** A list of one entry is never scanned, and each NUMA node has its own. */
export const STRAGGLERS = 8n;
/** The size of a `struct linux_dirent64` whose name has up to 4 characters, and the place of the name. */
const [RECORD_BYTES, NAME_OFFSET] = [24, 19];
const FIRST_FD = 100;

function inodeNumbers(machine: Machine, listing: Buffer): bigint[] {
  const records = Array.from({ length: listing.length / RECORD_BYTES }, (_, index) =>
    listing.subarray(index * RECORD_BYTES, (index + 1) * RECORD_BYTES),
  );
  const numbers = records
    .filter((record) => parseInt(record.toString('latin1', NAME_OFFSET), 10) >= FIRST_FD)
    .map((record) => machine.readLongs(record)[0]!);
  if (numbers.length !== ENTRIES) throw new BrokenError(`fdinfo lists ${numbers.length} of ${ENTRIES} descriptors`);
  return numbers;
}

/** Gives a step that caches the entries of a folder, none of them in use, and returns their inode numbers. */
export async function cachedFolder(machine: Machine): Promise<() => Step<bigint[]>> {
  const worker = await machine.worker({ cpu: machine.cpus[0] });
  const folder = await worker.must('openat', 'AT_FDCWD', text('/proc/self/fdinfo'), 'O_RDONLY|O_DIRECTORY');
  await worker.repeat(ENTRIES, 'fcntl', folder, 'F_DUPFD', FIRST_FD);
  const bytes = (ENTRIES + FIRST_FD + 2) * RECORD_BYTES;
  return () =>
    machine
      .batch([worker.must('lseek', folder, 0, 'SEEK_SET'), worker.call('getdents64', folder, output(bytes), bytes)])
      .map(([, { data }]) => inodeNumbers(machine, data));
}

export function countSurvivors(before: bigint[], after: bigint[]): bigint {
  return BigInt(before.filter((number, index) => number === after[index]).length);
}
