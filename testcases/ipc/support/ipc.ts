// What the System V testcases share. Their objects need no cleanup: they end with the worker's IPC namespace.
import type { Context, Numeric, Outcome, Step, Worker } from '../../../lib/index.ts';
import { inNamespace, type Namespace } from '../../support/namespace.ts';
import { answers, stopsAfter, succeeds, type Values, verifier, type Verify } from '../../support/trials.ts';

export const CREATE = `IPC_CREAT|${0o600}`;
/** How many objects of a kind any kernel has ids for. */
export const MOST_IDS = 32768;

export interface Ipc {
  space: Namespace;
  worker: Worker;
  verify: Verify;
}

export function inIpcNamespace(
  context: Pick<Context, 'machine' | 'mem' | 'check'>,
  tunables: readonly string[],
  body: (ipc: Ipc) => Promise<void>,
): Promise<void> {
  return inNamespace(context, ['ipc'], tunables, (space) =>
    body({ space, worker: space.worker, verify: verifier(context.check, space) }),
  );
}

export function newSegment(worker: Worker, bytes: Numeric): Step<Outcome> {
  return worker.call('shmget', 'IPC_PRIVATE', bytes, CREATE);
}

export function newQueue(worker: Worker): Step<Outcome> {
  return worker.call('msgget', 'IPC_PRIVATE', CREATE);
}

export function send(
  { machine }: Pick<Context, 'machine'>,
  worker: Worker,
  queue: Numeric,
  bytes: number,
): Step<Outcome> {
  const message = Buffer.concat([machine.longs(1), Buffer.alloc(bytes, 'x')]);
  return worker.call('msgsnd', queue, message, bytes, 'IPC_NOWAIT');
}

/** A kind of object whose number is limited. */
export interface Counted {
  noun: string;
  /** The settings that allow this many. */
  allow: (count: number) => Values;
  /** The system call that makes one, with its arguments after the key and before the flags. */
  get: readonly [name: string, ...sizes: number[]];
  remove: (id: Numeric) => Step<Outcome>;
}

/** The rule that shmmni, msgmni and SEMMNI have in common. The namespace must hold no such object yet. */
export async function checkCount({ worker, verify }: Ipc, { noun, allow, get, remove }: Counted): Promise<void> {
  const [call, ...sizes] = get;
  const [key, limit, more] = [1, 5, 3];
  const make = (): Step<Outcome> => worker.call(call, 'IPC_PRIVATE', ...sizes, CREATE);
  const fill = (): Step<Outcome> => worker.repeat(4 * limit, call, 'IPC_PRIVATE', ...sizes, CREATE);
  const first = worker.call(call, key, ...sizes, CREATE);

  await verify(allow(0), [answers(`a limit of 0 must allow no ${noun}`, 'ENOSPC', make())]);
  await verify(allow(limit), [
    succeeds(`the first ${noun} must be granted`, first),
    stopsAfter(`one ${noun} after another must be granted exactly up to the limit`, limit - 1, 'ENOSPC', fill()),
    succeeds(`an existing ${noun} must still be found at the limit`, worker.call(call, key, ...sizes, CREATE)),
    remove(first),
    stopsAfter(`removing a ${noun} must make room for exactly one`, 1, 'ENOSPC', fill()),
  ]);
  await verify(allow(limit + more), [
    stopsAfter(`a higher limit must make room for each added ${noun}`, more, 'ENOSPC', fill()),
  ]);
  await verify(allow(limit), [answers(`a limit below what exists must allow no new ${noun}`, 'ENOSPC', make())]);
  await verify(allow(MOST_IDS), [succeeds(`the largest limit must grant the ${noun} that was refused`, make())]);
}
