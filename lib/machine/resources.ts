// Things that a test borrows. Each is entered in the undo record before it is made.
import { randomInt, randomUUID } from 'node:crypto';
import { SkipError } from '../base/errors.ts';
import { formatBytes, quote } from '../base/units.ts';
import { output, text } from '../protocol/arguments.ts';
import type { Step } from '../protocol/step.ts';
import type { Helper } from './helper.ts';
import { mountOf, parseMounts } from './mounts.ts';
import { succeeded } from './process.ts';
import { startWorker } from './worker.ts';

const CHUNK_BYTES = 65536n;
const DISK_FILE_SYSTEMS = /^(ext[234]|xfs|btrfs|f2fs)$/;

export function uniqueName(): string {
  return `tunecheck.${randomUUID().slice(-12)}`;
}

export function makeDir(machine: Helper, path: string, mode: number): Step<unknown> {
  const made = machine.op(['call', 'mkdirat', 'AT_FDCWD', text(path), mode], { required: true });
  return machine.batch([
    machine.defer('remove', path),
    made.map((reply) => succeeded(reply, `make the folder ${quote(path)}`)),
    machine.must('fchmodat', 'AT_FDCWD', text(path), mode), // whatever the umask
  ]);
}

/** Where temporary folders can go, the best first. */
function tempParents({ identity }: Helper): string[] {
  return [...new Set([identity.tmpDir, '/var/tmp', '/dev/shm', '/run'])];
}

/** Makes a folder in the first of these that is neither full, read-only nor missing. */
export async function tempDir(machine: Helper, parents = tempParents(machine)): Promise<string> {
  const refusals = [];
  for (const parent of parents) {
    const path = `${parent}/${uniqueName()}`;
    const probe = machine.call('openat', 'AT_FDCWD', text(`${path}/probe`), 'O_WRONLY|O_CREAT|O_EXCL', 0o600);
    const [, ...outcomes] = await machine.batch([
      machine.defer('remove', path),
      machine.call('mkdirat', 'AT_FDCWD', text(path), 0o755),
      machine.call('fchmodat', 'AT_FDCWD', text(path), 0o755), // whatever the umask
      probe,
      machine.call('write', probe, output(1, true), 1),
      machine.call('close', probe),
      machine.call('unlinkat', 'AT_FDCWD', text(`${path}/probe`), 0),
    ]);
    const error = outcomes.find((outcome) => outcome.error)?.error;
    if (!error) return path;
    refusals.push(`${parent} (${error})`);
  }
  throw new SkipError(`cannot write under ${refusals.join(', ')}: make room, or point TMPDIR elsewhere`);
}

export async function mount(machine: Helper, type: string, options: string): Promise<string> {
  const path = await tempDir(machine);
  const [, { error }] = await machine.batch([
    machine.defer('umount', path),
    machine.call('mount', text('tunecheck'), text(path), text(type), 0, text(options)),
  ]);
  if (error) throw new SkipError(`cannot mount ${type}${options && ` with ${options}`}: ${error}`);
  return path;
}

/** Loads a guest's disk driver, once, and says whether the device is there. */
export async function findGuestDisk(machine: Helper, device: string): Promise<boolean> {
  const loading = (machine.session.guest?.diskModules.splice(0) ?? []).flatMap((module) => {
    const file = machine.must('openat', 'AT_FDCWD', text(module), 'O_RDONLY');
    return [file, machine.call('finit_module', file, text(''), 0), machine.call('close', file)];
  });
  const [, found] = await machine.batch([machine.batch(loading), machine.exists(device)]);
  return found;
}

async function spareDisk(machine: Helper, disks: string[]): Promise<string> {
  const device = disks[machine.session.used.disks++];
  if (device === undefined) throw new SkipError(`the guest has only ${disks.length} spare disks`);
  if (!(await findGuestDisk(machine, device))) throw new SkipError('the kernel has no virtio block driver for a disk');
  return device;
}

export async function diskFile(machine: Helper, bytes: bigint): Promise<string> {
  const { guest } = machine.session;
  if (guest) return spareDisk(machine, guest.spareDisks);

  const mounts = parseMounts(await machine.read('/proc/self/mounts'));
  const folders = [...new Set([machine.identity.tmpDir, '/var/tmp'])];
  const disks = folders.filter((folder) => DISK_FILE_SYSTEMS.test(mountOf(folder, mounts)?.type ?? ''));
  if (disks.length === 0) throw new SkipError(`no disk under ${folders.join(' or ')}: point TMPDIR at one`);
  const path = `${await tempDir(machine, disks)}/disk`;
  // Written by a worker, as it may take long, and in full, as swap takes neither holes nor copy-on-write files.
  const worker = await startWorker(machine);
  const file = worker.must('openat', 'AT_FDCWD', text(path), 'O_WRONLY|O_CREAT|O_EXCL', 0o600);
  const [, , written, synced] = await machine.batch([
    file,
    worker.call('ioctl', file, 'FS_IOC_SETFLAGS', machine.ints(await machine.value('FS_NOCOW_FL'), 0)),
    worker.repeat(
      (bytes + CHUNK_BYTES - 1n) / CHUNK_BYTES,
      'write',
      file,
      output(Number(CHUNK_BYTES), true),
      CHUNK_BYTES,
    ),
    worker.call('fsync', file),
    worker.stop(),
  ]);
  const error = written.error ?? synced.error;
  if (error)
    throw new SkipError(`cannot write ${formatBytes(bytes)} to ${path}: ${error}; point TMPDIR at a disk with room`);
  return path;
}

/** Formats and enables a swap area, and gives the errno of a refusal. The header takes one page more. */
export async function swapOn(machine: Helper, path: string, bytes: bigint): Promise<string | undefined> {
  const [version, signature] = [1, 'SWAPSPACE2'];
  const file = machine.must('openat', 'AT_FDCWD', text(path), 'O_WRONLY');
  const [, { error }] = await machine.batch([
    machine.batch([
      file,
      machine.must('pwrite64', file, machine.ints(version, bytes / machine.pageBytes, 0), 12, 1024),
      machine.must('pwrite64', file, text(signature), signature.length, machine.pageBytes - BigInt(signature.length)),
      machine.must('fsync', file),
      machine.must('close', file),
    ]),
    machine.call('swapon', text(path), 0),
  ]);
  return error;
}

export async function addSwap(machine: Helper, bytes: bigint): Promise<void> {
  if (!(await machine.exists('/proc/swaps'))) throw new SkipError('the kernel has no swap (CONFIG_SWAP)');
  const path = await diskFile(machine, bytes + machine.pageBytes);
  await machine.defer('swapoff', path);
  const error = await swapOn(machine, path, bytes);
  if (error) throw new SkipError(`cannot swap on ${path}: ${error}`);
}

export async function ipcKey(machine: Helper, kind: 'shm' | 'msg' | 'sem'): Promise<number> {
  for (;;) {
    const key = randomInt(1, 2 ** 31);
    const { error } = await machine.call(`${kind}get`, key, 0, 0);
    if (error === 'ENOSYS') throw new SkipError('the kernel has no System V IPC (CONFIG_SYSVIPC)');
    if (error !== 'ENOENT') continue;
    await machine.defer(kind, `${key}`);
    return key;
  }
}
