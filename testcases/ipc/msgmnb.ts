import { defineTest, type Machine, type Numeric, type Outcome, output, type Step } from '../../lib/index.ts';
import { requirePrivileges } from '../support/privileges.ts';
import { inIpcNamespace, newQueue, send } from './support/ipc.ts';
import { answers, stopsAfter, succeeds } from '../support/trials.ts';

const tunables = ['kernel.msgmnb'];
const LIMIT = 100;

/** A 64-bit `struct msqid64_ds` for IPC_SET: root's, with mode 0600 and this `msg_qbytes`. */
function queueStatus(machine: Machine, bytes: number): Buffer {
  const permissions = Buffer.concat([machine.ints(0, 0, 0, 0, 0, 0o600, 0, 0), machine.longs(0, 0)]);
  return Buffer.concat([permissions, machine.longs(0, 0, 0, 0, 0, bytes, 0, 0, 0)]);
}

export default defineTest({
  name: 'msgmnb',
  doc: `kernel.msgmnb is how many bytes a new message queue holds.

    It also bounds the number of messages, so that empty ones cannot pile up. A queue keeps the size that it was made
    with, and only CAP_SYS_RESOURCE may enlarge one beyond the tunable. The test runs in an IPC namespace of its own.
    See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables },
  covers: tunables,

  run: (context) =>
    inIpcNamespace(context, tunables, async ({ space, worker, verify }) => {
      const { machine } = context;
      const privileges = await requirePrivileges(machine, 'CAP_SYS_RESOURCE');
      const put = (queue: Numeric, bytes: number): Step<Outcome> => send(context, worker, queue, bytes);
      const fill = (queue: Numeric, bytes: 0 | 1): Step<Outcome> =>
        worker.repeat(4 * LIMIT, 'msgsnd', queue, machine.longs(1, 0), bytes, 'IPC_NOWAIT');
      const resize = (queue: Numeric, bytes: number): Step<Outcome> =>
        worker.call('msgctl', queue, 'IPC_SET', queueStatus(machine, bytes));
      const [queue, second, later] = [newQueue(worker), newQueue(worker), newQueue(worker)];

      await verify({ 'kernel.msgmnb': LIMIT }, [
        queue,
        answers('a message one byte above msgmnb must not fit', 'EAGAIN', put(queue, LIMIT + 1)),
        succeeds('a message of exactly msgmnb bytes must fit', put(queue, LIMIT)),
        answers('a full queue must take no further byte', 'EAGAIN', put(queue, 1)),
        worker.call('msgrcv', queue, output(8 + 2 * LIMIT, true), 2 * LIMIT, 0, 'IPC_NOWAIT'),
        succeeds('receiving a message must make room', put(queue, LIMIT - 10)),
        stopsAfter('the messages of a queue must add up to exactly msgmnb bytes', 10, 'EAGAIN', fill(queue, 1)),
        second,
        stopsAfter('a queue must hold exactly msgmnb empty messages', LIMIT, 'EAGAIN', fill(second, 0)),
        privileges.without(worker, 'CAP_SYS_RESOURCE'),
        succeeds("a queue's owner must be able to set its size to msgmnb", resize(queue, LIMIT)),
        answers('a size above msgmnb must be refused without CAP_SYS_RESOURCE', 'EPERM', resize(queue, LIMIT + 1)),
        answers('a size of 2^31 must be refused without CAP_SYS_RESOURCE', 'EPERM', resize(second, 2 ** 31)),
        answers('a size beyond 32 bits must be refused without CAP_SYS_RESOURCE', 'EPERM', resize(second, 2 ** 32 + 1)),
        privileges.only(worker, 'CAP_SYS_RESOURCE'),
        succeeds('a size above msgmnb must be granted to CAP_SYS_RESOURCE', resize(queue, LIMIT + 5)),
        stopsAfter('an enlarged queue must hold the added bytes', 5, 'EAGAIN', fill(queue, 1)),
        privileges.without(worker),
      ]);
      await verify({ 'kernel.msgmnb': 2 * LIMIT }, [
        answers('a higher msgmnb must leave an existing queue as it is', 'EAGAIN', put(queue, 1)),
        later,
        stopsAfter('a higher msgmnb must give a new queue that size', 2 * LIMIT, 'EAGAIN', fill(later, 1)),
      ]);
      const [none, vast] = [newQueue(worker), newQueue(worker)];
      const contained = await space.member();
      await contained.call('unshare', 'CLONE_NEWUSER');
      // Where no user namespace can be made, it is plain root, and must do without the capability.
      const mapped = await machine.tryWrite(`/proc/${contained.pid}/uid_map`, '0 0 1');
      if (mapped.error) await privileges.without(contained, 'CAP_SYS_RESOURCE');
      await verify({ 'kernel.msgmnb': 0 }, [
        none,
        answers('a msgmnb of 0 must give a queue that takes not even an empty message', 'EAGAIN', put(none, 0)),
        answers(
          "a user namespace's root must be refused a size above msgmnb",
          'EPERM',
          contained.call('msgctl', none, 'IPC_SET', queueStatus(machine, 1)),
        ),
      ]);
      await verify({ 'kernel.msgmnb': 2 ** 31 - 1 }, [
        vast,
        succeeds('the largest msgmnb must give a queue that takes messages', fill(vast, 1)),
      ]);
    }),
});
