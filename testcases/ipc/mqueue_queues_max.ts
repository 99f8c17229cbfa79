import { defineTest, type Step, text } from '../../lib/index.ts';
import { answers, succeeds, type Trial, yields } from '../support/trials.ts';
import { withQueues } from './support/mqueue.ts';
import { unshare } from '../support/unshare.ts';

const TUNABLE = 'fs.mqueue.queues_max';
const LIMIT = 3;

export default defineTest({
  name: 'mqueue_queues_max',
  doc: `fs.mqueue.queues_max is how many POSIX message queues may exist.

    One more gets ENOSPC, also through the mqueue file system, unless its creator has CAP_SYS_RESOURCE. A queue counts
    until it is both unlinked and closed. The test runs in an IPC namespace of its own. See mq_overview(7).`,
  needs: { tunables: [TUNABLE] },
  covers: [TUNABLE],

  run: (context) =>
    withQueues(context, [TUNABLE], async ({ verify, privileges, root, exempt, user, create }) => {
      const { machine, check } = context;
      const leaves = (name: string, count: number): Trial => {
        const outcomes = machine.batch(Array.from({ length: count + 1 }, () => create(user)));
        const found: Step<string> = outcomes.map((all) => all.map(({ error }) => error ?? 'granted').join(', '));
        return yields(name, found, `${'granted, '.repeat(count)}ENOSPC`);
      };
      const [first, again] = [create(user, undefined, 'first'), create(user, undefined, 'first')];

      await verify({ [TUNABLE]: 0 }, [leaves('a limit of 0 must allow no queue', 0)]);
      await verify({ [TUNABLE]: LIMIT }, [
        succeeds('the first queue must be granted', first),
        create(user, { messages: 0, bytes: 0 }),
        leaves('queues must be granted exactly up to the limit, whatever was refused', LIMIT - 1),
        succeeds('an existing queue must still open at the limit', again),
        user.call('close', again),
        user.call('mq_unlink', text('first')),
        leaves('an unlinked queue must count while it is open', 0),
        user.call('close', first),
        leaves('closing an unlinked queue must make room for exactly one', 1),
        succeeds('CAP_SYS_RESOURCE must be granted a queue past the limit', create(exempt)),
      ]);
      await verify({ [TUNABLE]: LIMIT + 3 }, [leaves("a higher limit must count all users' queues together", 2)]);
      await verify({ [TUNABLE]: 1 }, [leaves('a limit below what exists must allow no new queue', 0)]);

      const name = 'the limit must hold for a queue that is made as a file';
      const folder = await machine.tempDir();
      await unshare(machine, root, 'mnt');
      const { error } = await root.call('mount', 0, text('/'), 0, 'MS_REC|MS_PRIVATE', 0);
      if (error) check.skip(name, `cannot keep a mount from the machine: ${error}; run outside a chroot`);
      else {
        await root.must('mount', text('tunecheck'), text(folder), text('mqueue'), 0, 0);
        const file = root.call('openat', 'AT_FDCWD', text(`${folder}/file`), 'O_RDWR|O_CREAT', 0o600);
        await verify({}, [
          privileges.without(root, 'CAP_SYS_RESOURCE'),
          answers(name, 'ENOSPC', file),
          privileges.without(root),
        ]);
      }
      await verify({ [TUNABLE]: 2 ** 31 - 1 }, [
        succeeds('the largest limit must grant what was refused', create(user)),
      ]);
    }),
});
