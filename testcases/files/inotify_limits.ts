import { defineTest, type Machine, type Outcome, type Step, text } from '../../lib/index.ts';
import { succeeds } from '../support/trials.ts';
import { checkQuota, type Item, type Quota } from './support/quota.ts';
import { ATTRIB, checkQueues, descriptorQuota, INT_MAX } from './support/watchers.ts';

const [INSTANCES, WATCHES, EVENTS] = [
  'fs.inotify.max_user_instances',
  'fs.inotify.max_user_watches',
  'fs.inotify.max_queued_events',
];
const EVENT_HEAD_BYTES = 16;
const IN_MODIFY = 0x2;

interface Watch extends Item {
  path: string;
  change: Step<Outcome>;
}

function watches(): Quota<Watch> {
  return {
    tunable: WATCHES,
    noun: 'watch',
    error: 'ENOSPC',
    largest: INT_MAX,
    holder(worker) {
      const instance = worker.must('inotify_init1', 0);
      return {
        ready: instance,
        item(path) {
          const add = (mask: number): Step<Outcome> => worker.call('inotify_add_watch', instance, text(path), mask);
          const take = add(ATTRIB);
          return { path, take, change: add(IN_MODIFY), giveBack: worker.call('inotify_rm_watch', instance, take) };
        },
      };
    },
    more: ({ worker, held, leaves }) => [
      succeeds('a watch must be open to change at the limit', held[0]!.change),
      worker.must('unlinkat', 'AT_FDCWD', text(held[1]!.path), 0),
      leaves('deleting a file must give back its watch', 1),
    ],
  };
}

function parseEvent(machine: Machine, data: Buffer): { bytes: number; mask: number } {
  const [, mask = 0, , nameBytes = 0] = machine.readInts(data.subarray(0, EVENT_HEAD_BYTES));
  return { bytes: EVENT_HEAD_BYTES + nameBytes, mask };
}

export default defineTest({
  name: 'inotify_limits',
  doc: `The three tunables of fs.inotify are exact limits on a user's instances and watches, and on each queue.

    One instance more gets EMFILE, and one watch more ENOSPC, for root too and in any user namespace. A full queue drops
    events, and reports that once with IN_Q_OVERFLOW. See inotify(7).`,
  needs: { tunables: [INSTANCES, WATCHES, EVENTS], disruptive: true },
  covers: [INSTANCES, WATCHES, EVENTS, 'user.max_inotify_instances', 'user.max_inotify_watches'],

  async run(context) {
    const { machine } = context;
    await checkQuota(
      context,
      descriptorQuota(machine, INSTANCES, 'instance', (worker) => worker.call('inotify_init1', 0)),
    );
    await checkQuota(context, watches());
    await checkQueues(context, {
      tunable: EVENTS,
      open: (worker) => worker.must('inotify_init1', 'O_NONBLOCK'),
      watch: (worker, queue) => worker.must('inotify_add_watch', queue, text('.'), ATTRIB),
      parse: (data) => parseEvent(machine, data),
    });
  },
});
