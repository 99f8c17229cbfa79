// Makes processes dump small cores, in a folder of their own.
import { type Context, type Machine, output, SkipError, type Step, text, type Worker } from '../../../lib/index.ts';
import { hiddenFolder } from '../../support/folder.ts';
import { describe, type Values } from '../../support/trials.ts';

export const CORE_LIMIT_BYTES = 2 ** 20;
const CHUNK_BYTES = 2 ** 16;
export const MOST_PATTERN_BYTES = 127;
/** It exists only where the kernel can write ELF cores. */
export const COREDUMP_FILTER = '/proc/self/coredump_filter';

/** A worker whose children crash, and the folder that they are in. */
export interface Site {
  worker: Worker;
  folder: string;
}

export async function crashSite(machine: Machine): Promise<Site> {
  const [worker, folder] = [await machine.worker(), await hiddenFolder(machine)];
  const [{ error }] = await machine.batch([
    worker.call('prlimit64', 0, 'RLIMIT_CORE', machine.longs(CORE_LIMIT_BYTES, CORE_LIMIT_BYTES), 0),
    worker.write(COREDUMP_FILTER, '0'),
    worker.must('umask', 0),
    worker.must('fchmodat', 'AT_FDCWD', text(folder), 0o777),
    worker.must('chdir', text(folder)),
  ]);
  if (error) throw new SkipError(`cannot lift the inherited ulimit -c: ${error}`);
  const trial = worker.call('openat', 'AT_FDCWD', text('trial'), 'O_WRONLY|O_CREAT', 0o600);
  const [opened, written] = await machine.batch([
    trial,
    worker.repeat(CORE_LIMIT_BYTES / CHUNK_BYTES, 'write', trial, output(CHUNK_BYTES, true), CHUNK_BYTES),
    worker.call('close', trial),
    worker.call('unlinkat', 'AT_FDCWD', text('trial'), 0),
  ]);
  const full = opened.error ?? written.error;
  if (full) throw new SkipError(`no room for a core in ${folder}: ${full}; point TMPDIR elsewhere`);
  return { worker, folder };
}

/** Forks a child, ends it with the signal and waits for its dump. The result is its pid. */
export function crash(machine: Machine, worker: Worker, signal = 'SIGABRT'): Step<bigint> {
  const child = worker.fork('stay');
  const steps = [
    child,
    worker.must('kill', child, signal),
    worker.must('wait4', child, output(4, true), 0, 0),
  ] as const;
  return machine.batch(steps).map(([, , pid]) => pid);
}

export interface Dump {
  /** What to do first, with the settings in force. */
  first?: Step<unknown>;
  signal?: string;
  /** The new files that the crash of this pid must leave. */
  expected: (pid: bigint) => string[];
}

/** Checks the names that a crash leaves, and gives the path of the first. */
export async function checkDump(
  { mem, machine, check }: Context,
  { worker, folder }: Site,
  name: string,
  settings: Values,
  { first = machine.batch([]), signal, expected }: Dump,
): Promise<string | undefined> {
  const [, before, pid, after] = await mem.under(settings, [
    first,
    machine.list(folder),
    crash(machine, worker, signal),
    machine.list(folder),
  ]);
  const added = after.filter((file) => !before.includes(file));
  check.equal(name, added, expected(pid), { settings: describe(settings), 'crashed pid': pid });
  return added[0] && `${folder}/${added[0]}`;
}
