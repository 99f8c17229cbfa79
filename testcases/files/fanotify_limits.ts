import {
  type Context,
  defineTest,
  type Machine,
  type Numeric,
  type Outcome,
  SkipError,
  type Step,
  text,
  type Worker,
} from '../../lib/index.ts';
import { unlessSkipped } from '../support/hog.ts';
import { requirePrivileges } from '../support/privileges.ts';
import { answers, succeeds, verifier } from '../support/trials.ts';
import { amongFiles, checkQuota, type Item, type Quota } from './support/quota.ts';
import { ATTRIB, checkQueues, descriptorQuota, INT_MAX } from './support/watchers.ts';

const [GROUPS, MARKS, EVENTS] = [
  'fs.fanotify.max_user_groups',
  'fs.fanotify.max_user_marks',
  'fs.fanotify.max_queued_events',
];
/** The same on every architecture. */
const INIT = { nonblock: 0x2, unlimitedQueue: 0x10, unlimitedMarks: 0x20, reportFid: 0x200 };
const MARK = { add: 0x1, remove: 0x2, mount: 0x10, fileSystem: 0x100 };
const [FAN_MODIFY, FAN_EVENT_ON_CHILD] = [0x2, 0x8000000];

/** A group that reports files by their handles is the only kind that any user may have. */
const groupOf = (flags = 0): [string, number, string] => ['fanotify_init', INIT.reportFid | flags, 'O_RDONLY'];

function mark(worker: Worker, group: Numeric, flags: number, path: string, mask = FAN_MODIFY): Step<Outcome> {
  return worker.call('fanotify_mark', group, flags, mask, 'AT_FDCWD', text(path));
}

const marks: Quota<Item & { change: Step<Outcome> }> = {
  tunable: MARKS,
  noun: 'mark',
  error: 'ENOSPC',
  largest: INT_MAX,
  holder(worker) {
    const group = worker.must(...groupOf());
    return {
      ready: group,
      item: (path) => ({
        take: mark(worker, group, MARK.add, path),
        change: mark(worker, group, MARK.add, path, ATTRIB),
        giveBack: mark(worker, group, MARK.remove, path),
      }),
    };
  },
  more: ({ held }) => [succeeds('a mark must be open to change at the limit', held[0]!.change)],
};

/** The marks that only CAP_SYS_ADMIN can ask for. */
async function checkPrivileged({ mem, machine, check }: Context): Promise<void> {
  const root = await machine.worker();
  await amongFiles(machine, [root], 0);
  const [bound, free] = [root.must(...groupOf()), root.must(...groupOf(INIT.unlimitedMarks))];
  await verifier(check, mem)({ [MARKS]: 0 }, [
    bound,
    free,
    answers(`${MARKS} must count the mark of a mount`, 'ENOSPC', mark(root, bound, MARK.add | MARK.mount, '.')),
    answers(
      `${MARKS} must count the mark of a file system`,
      'ENOSPC',
      mark(root, bound, MARK.add | MARK.fileSystem, '.'),
    ),
    succeeds('a group that asks for unlimited marks must be granted one', mark(root, free, MARK.add, '.')),
    mark(root, free, MARK.remove, '.'),
    answers('removing an unlimited mark must make no room for others', 'ENOSPC', mark(root, bound, MARK.add, '.')),
  ]);
}

function parseEvent(machine: Machine, data: Buffer): { bytes: number; mask: number } {
  const [[bytes = 0], [mask]] = [machine.readInts(data.subarray(0, 4)), machine.readLongs(data.subarray(8, 16))];
  return { bytes, mask: Number(mask) };
}

async function checkMarks(context: Context): Promise<void> {
  const { machine } = context;
  const prober = await machine.worker();
  await amongFiles(machine, [prober], 0);
  const group = prober.must(...groupOf());
  const [, { error }] = await machine.batch([group, mark(prober, group, MARK.add, '.'), prober.stop()]);
  if (error && ['ENODEV', 'EXDEV', 'EOPNOTSUPP'].includes(error))
    throw new SkipError(`fanotify cannot name the test's files by handle: ${error}; tmpfs allows it from Linux 5.13`);
  await checkQuota(context, marks);
  await checkPrivileged(context);
  await checkQueues(context, {
    tunable: EVENTS,
    open: (worker) => worker.must(...groupOf(INIT.nonblock)),
    openUnlimited: (worker) => worker.must(...groupOf(INIT.nonblock | INIT.unlimitedQueue)),
    watch: (worker, queue) =>
      worker.must('fanotify_mark', queue, MARK.add, ATTRIB | FAN_EVENT_ON_CHILD, 'AT_FDCWD', text('.')),
    parse: (data) => parseEvent(machine, data),
  });
}

export default defineTest({
  name: 'fanotify_limits',
  doc: `The three tunables of fs.fanotify are exact limits on a user's groups and marks, and on each queue.

    One group more gets EMFILE, and one mark more ENOSPC, for root too and in any user namespace. A full queue drops
    events, and reports that once with FAN_Q_OVERFLOW. CAP_SYS_ADMIN may ask for a group without the last two limits.
    See fanotify(7).`,
  needs: { tunables: [GROUPS, MARKS, EVENTS], disruptive: true },
  covers: [GROUPS, MARKS, EVENTS, 'user.max_fanotify_groups', 'user.max_fanotify_marks'],

  async run(context) {
    const { machine } = context;
    await requirePrivileges(machine, 'CAP_SYS_ADMIN');
    await checkQuota(
      context,
      descriptorQuota(machine, GROUPS, 'group', (worker) => worker.call(...groupOf())),
    );
    await unlessSkipped(context, 'the limits on marks and events', () => checkMarks(context));
  },
});
