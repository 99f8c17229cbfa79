// POSIX message queues in an IPC namespace of the test's own, which takes them along when it ends.
import { type Context, type Outcome, output, type Step, text, type Worker } from '../../../lib/index.ts';
import { become, type Privileges, requirePrivileges, USERS } from '../../support/privileges.ts';
import type { Verify } from '../../support/trials.ts';
import { inIpcNamespace } from './ipc.ts';

export interface Shape {
  messages: number | bigint;
  bytes: number | bigint;
}

export interface Queues {
  verify: Verify;
  privileges: Privileges;
  /** Root with all its capabilities. */
  root: Worker;
  /** Root with CAP_SYS_RESOURCE alone. */
  exempt: Worker;
  /** An ordinary user, who owns a user namespace where users may. */
  user: Worker;
  /** Makes a queue. Without a name it gets a new one. */
  create: (worker: Worker, shape?: Shape, name?: string) => Step<Outcome>;
}

export async function withQueues(
  context: Context,
  tunables: string[],
  body: (queues: Queues) => Promise<void>,
): Promise<void> {
  const { machine } = context;
  const privileges = await requirePrivileges(machine, 'CAP_SYS_RESOURCE', 'CAP_SETUID');
  await inIpcNamespace(context, tunables, async ({ space, worker: root, verify }) => {
    const [exempt, user] = [await space.member(), await space.member()];
    await machine.batch([
      // This limit on the bytes of a user's queues is another matter.
      ...[root, exempt, user].map((worker) => worker.must('prlimit64', 0, 'RLIMIT_MSGQUEUE', machine.longs(-1, -1), 0)),
      privileges.only(exempt, 'CAP_SYS_RESOURCE'),
      become(machine, user, USERS.ordinary),
      user.call('unshare', 'CLONE_NEWUSER'),
    ]);
    let names = 0;
    const create: Queues['create'] = (worker, shape, name = `queue${names++}`) => {
      const attributes = shape ? machine.longs(0, shape.messages, shape.bytes, 0, 0, 0, 0, 0) : 0;
      return worker.call('mq_open', text(name), 'O_RDWR|O_CREAT|O_NONBLOCK', 0o600, attributes);
    };
    await body({ verify, privileges, root, exempt, user, create });
  });
}

/** Makes the queue, and gives its shape in words or the errno. */
export function shapeOf({ machine }: Pick<Context, 'machine'>, worker: Worker, queue: Step<Outcome>): Step<string> {
  return machine.batch([queue, worker.call('mq_getsetattr', queue, 0, output(64))]).map(([{ error }, { data }]) => {
    const [, messages, bytes] = machine.readLongs(data);
    return error ?? `${messages} messages of ${bytes} bytes`;
  });
}
