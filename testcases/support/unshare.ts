// Moving a worker into a namespace of its own.
import {
  BrokenError,
  type Machine,
  output,
  type Process,
  SkipError,
  type Step,
  text,
  type Worker,
} from '../../lib/index.ts';

/** By their names in /proc/PID/ns. Older C libraries lack CLONE_NEWTIME. */
export const CLONE_FLAGS = {
  cgroup: 'CLONE_NEWCGROUP',
  ipc: 'CLONE_NEWIPC',
  mnt: 'CLONE_NEWNS',
  net: 'CLONE_NEWNET',
  pid: 'CLONE_NEWPID',
  time: 0x80,
  uts: 'CLONE_NEWUTS',
  user: 'CLONE_NEWUSER',
} as const;

export type Kind = keyof typeof CLONE_FLAGS;

function identityOf(process: Process, kind: Kind): Step<string> {
  const link = process.call('readlinkat', 'AT_FDCWD', text(`/proc/self/ns/${kind}`), output(64), 64);
  return link.map(({ data }) => data.toString());
}

/** Moves a worker into a new namespace, and makes sure of it: otherwise its writes would hit the machine. */
export async function unshare(machine: Machine, worker: Worker, kind: Kind): Promise<void> {
  const [{ error }, inside, outside] = await machine.batch([
    worker.call('unshare', CLONE_FLAGS[kind]),
    identityOf(worker, kind),
    identityOf(machine, kind),
  ]);
  if (error) throw new SkipError(`cannot make a new ${kind} namespace: ${error}`);
  if (inside === outside) throw new BrokenError(`unshare left the worker in the machine's ${kind} namespace`);
}
