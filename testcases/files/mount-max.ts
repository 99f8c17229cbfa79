import { defineTest, type Outcome, SkipError, type Step, text, type Worker } from '../../lib/index.ts';
import { Namespace } from '../support/namespace.ts';
import { answers, stopsAfter, succeeds, type Trial, verifier } from '../support/trials.ts';
import { unshare } from '../support/unshare.ts';

const TUNABLE = 'fs.mount-max';
const ROOM = 6;
const [OPEN_TREE_CLONE, MOVE_MOUNT_F_EMPTY_PATH] = [1, 4];
const FOLDERS = ['pile', 'tree', 'shared', 'peer', 'spot', 'moved'];

/** The mounts of a namespace, by its mountinfo. One whose parent is not listed stands on at least one hidden mount. */
function mountsIn(mountinfo: string): number {
  return new Set(mountinfo.match(/^\d+ \d+/gm)?.flatMap((ids) => ids.split(' '))).size;
}

function mount(worker: Worker, from: string, to: string, flags: string | 0): Step<Outcome> {
  return worker.call('mount', text(from), text(to), text('tmpfs'), flags, 0);
}

export default defineTest({
  name: 'mount-max',
  doc: `fs.mount-max is how many mounts one mount namespace may hold.

    One more gets ENOSPC, however it comes: as a new mount, a bind, a whole tree, or by propagation from a peer or from
    another namespace. A refusal adds nothing. See Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: [TUNABLE], disruptive: true },
  covers: [TUNABLE],

  async run({ mem, machine, check }) {
    const [top, worker] = [await machine.tempDir(), await machine.worker()];
    await unshare(machine, worker, 'mnt');
    const { error } = await mount(worker, '', '/', 'MS_REC|MS_PRIVATE');
    if (error) throw new SkipError(`cannot keep the test's mounts from the machine: ${error}; run outside a chroot`);
    const must = (from: string, to: string, flags: string | 0): Step<unknown> =>
      worker.must('mount', text(from), text(to), text('tmpfs'), flags, 0);
    const makeFolder = (path: string): Step<unknown> => worker.must('mkdirat', 'AT_FDCWD', text(path), 0o700);
    await machine.batch([
      must('tunecheck', top, 0),
      worker.must('chdir', text(top)),
      ...FOLDERS.map(makeFolder),
      must('tunecheck', 'tree', 0),
      makeFolder('tree/leaf'),
      must('tunecheck', 'tree/leaf', 0),
      must('tunecheck', 'shared', 0),
      makeFolder('shared/spot'),
      must('', 'shared', 'MS_SHARED'),
      must('shared', 'peer', 'MS_BIND'),
    ]);
    const limit = mountsIn(await worker.read('/proc/self/mountinfo')) + ROOM;
    const verify = (value: number, entries: (Trial | Step<unknown>)[]): Promise<void> =>
      verifier(check, mem)({ [TUNABLE]: value }, entries);
    const fill = (who = worker): Step<Outcome> =>
      who.repeat(2 * ROOM, 'mount', text('tunecheck'), text(`${top}/pile`), text('tmpfs'), 0, 0);
    const unmount = (path = 'pile'): Step<unknown> => worker.call('umount2', text(path), 'MNT_DETACH');
    const leaves = (name: string, count: number, who = worker): Trial => stopsAfter(name, count, 'ENOSPC', fill(who));
    const attach = (): Step<Outcome> => {
      const tree = worker.call('open_tree', 'AT_FDCWD', text('tree'), OPEN_TREE_CLONE);
      const moved = worker.call('move_mount', tree, text(''), 'AT_FDCWD', text('spot'), MOVE_MOUNT_F_EMPTY_PATH);
      return machine.batch([tree, moved]).map(([, outcome]) => outcome);
    };

    // Only in a guest is it known that no further mounts lie hidden below the root.
    const [filled] = await mem.under({ [TUNABLE]: limit }, [fill()]);
    const least = machine.kind === 'vm' ? ROOM : 0;
    const figures = { settings: `${TUNABLE}=${limit}`, 'mounts before': limit - ROOM };
    check.within('mounts must be granted exactly up to mount-max', filled.value, BigInt(least), BigInt(ROOM), figures);
    if (!check.equal('one mount more must be refused', filled.error, 'ENOSPC', figures)) return;
    if (filled.value < 2n) throw new SkipError('the namespace has mounts that mountinfo hides: run outside a chroot');

    await verify(limit, [
      answers('a bind mount must be refused at the limit', 'ENOSPC', mount(worker, 'tree', 'spot', 'MS_BIND')),
      ...(machine.atLeast('5.2')
        ? [answers('move_mount must not attach a new mount at the limit', 'ENOSPC', attach())]
        : []),
      succeeds('a mount must be able to move at the limit', mount(worker, 'tree', 'moved', 'MS_MOVE')),
      succeeds('a mount must be open to change at the limit', mount(worker, '', 'moved', 'MS_REMOUNT|MS_RDONLY')),
      unmount(),
      answers('a tree must count for each of its mounts', 'ENOSPC', mount(worker, 'moved', 'spot', 'MS_BIND|MS_REC')),
      answers("a mount must count for its peer's copy too", 'ENOSPC', mount(worker, 'tunecheck', 'shared/spot', 0)),
      leaves('unmounting must make room for exactly one, whatever was refused meanwhile', 1),
    ]);
    await verify(limit + 2, [
      succeeds(
        'a tree that reaches the limit exactly must be granted',
        mount(worker, 'moved', 'spot', 'MS_BIND|MS_REC'),
      ),
      unmount('spot'),
      succeeds(
        "a mount whose peer's copy reaches the limit must be granted",
        mount(worker, 'tunecheck', 'shared/spot', 0),
      ),
      unmount('shared/spot'),
      leaves('unmounting must give back the whole tree, and the copies', 2),
    ]);
    await verify(1, [leaves('a limit below what is mounted must refuse more', 0)]);

    // It starts with a copy of the worker's mounts, and gets those that are made under `shared`.
    const follower = await new Namespace(machine, worker, ['mnt'], []).member();
    await unshare(machine, follower, 'mnt');
    await verify(limit + 4, [
      leaves('each namespace must have a count of its own', 2, follower),
      answers(
        'a mount must be refused if its copies overfill another namespace',
        'ENOSPC',
        mount(worker, 'tunecheck', 'shared/spot', 0),
      ),
      leaves('a refusal by another namespace must take no room in this one', 2),
    ]);
    await verify(limit + 5, [leaves('a refused copy must take no room in its namespace', 1, follower)]);
    await verify(2 ** 31 - 1, [
      succeeds('the largest limit must grant what was refused', mount(worker, 'tunecheck', 'shared/spot', 0)),
    ]);
  },
});
