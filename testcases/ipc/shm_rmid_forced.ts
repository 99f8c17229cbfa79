import { defineTest, type Step, text, type Worker } from '../../lib/index.ts';
import { CREATE, inIpcNamespace } from './support/ipc.ts';
import { type Trial, yields } from '../support/trials.ts';
import { unshare } from '../support/unshare.ts';

const tunables = ['kernel.shm_rmid_forced'];

/** A segment by its key. Looking it up neither attaches nor keeps it. */
interface Segment {
  madeBy(creator: Worker): Step<bigint>;
  is(expected: 'kept' | 'destroyed', name: string): Trial;
}

function segment(observer: Worker, key: number): Segment {
  const fate = (): Step<string> =>
    observer.call('shmget', key, 0, 0).map(({ error }) => (error === 'ENOENT' ? 'destroyed' : (error ?? 'kept')));
  return {
    madeBy: (creator) => creator.must('shmget', key, 1, CREATE),
    is: (expected, name) => yields(name, fate(), expected),
  };
}

export default defineTest({
  name: 'shm_rmid_forced',
  doc: `With kernel.shm_rmid_forced set, a shared memory segment that nobody uses is destroyed.

    It goes at its last detach, or when its creator exits without ever attaching it. Setting the tunable sweeps away
    the segments that are orphans already. At 0 they all stay. The test runs in an IPC namespace of its own. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables },
  covers: tunables,

  run: (context) =>
    inIpcNamespace(context, tunables, async ({ space, worker, verify }) => {
      let keys = 0;
      const next = (): Segment => segment(worker, ++keys);

      /** Takes five segments through their lives, and gives those that the sweep is judged by. */
      async function live(value: 0 | 1): Promise<Record<'orphan' | 'shared' | 'waiting', Segment>> {
        const [fate, verb] = value ? (['destroyed', 'destroy'] as const) : (['kept', 'keep'] as const);
        const mortal = await space.member();
        const [detached, orphan, abandoned, shared, waiting] = [next(), next(), next(), next(), next()];
        const ids = [detached.madeBy(worker), abandoned.madeBy(worker), shared.madeBy(mortal)] as const;
        const [first, second] = [worker.call('shmat', ids[0], 0, 0), worker.call('shmat', ids[0], 0, 0)];

        await verify({ 'kernel.shm_rmid_forced': value }, [
          ...ids,
          orphan.madeBy(mortal),
          waiting.madeBy(worker),
          first,
          second,
          worker.call('shmdt', first),
          detached.is('kept', `${value} must keep a segment that is still attached once`),
          worker.call('shmdt', second),
          detached.is(fate, `${value} must ${verb} a segment at its last detach`),
          mortal.call('shmat', ids[1], 0, 0),
          worker.call('shmat', ids[2], 0, 0),
          mortal.stop(),
          abandoned.is(fate, `${value} must ${verb} a segment whose last user exits`),
          orphan.is(fate, `${value} must ${verb} a never attached segment when its creator exits`),
          shared.is('kept', `${value} must keep an attached segment when its creator exits`),
          waiting.is('kept', `${value} must keep a never attached segment while its creator lives`),
        ]);
        return { orphan, shared, waiting };
      }

      const { orphan, shared, waiting } = await live(0);
      await verify({ 'kernel.shm_rmid_forced': 0 }, [orphan.is('kept', 'writing 0 must keep the orphans')]);
      await verify({ 'kernel.shm_rmid_forced': 1 }, [
        orphan.is('destroyed', 'writing 1 must destroy the orphans'),
        shared.is('kept', 'writing 1 must keep an attached segment'),
        waiting.is('kept', 'writing 1 must keep a segment whose creator lives'),
      ]);
      await live(1);

      const [leaver, mover, elsewhere] = [await space.member(), await space.member(), await context.machine.worker()];
      await unshare(context.machine, elsewhere, 'ipc');
      const [unmapped, replaced, left, moved] = [next(), next(), next(), next()];
      const ids = [unmapped.madeBy(worker), replaced.madeBy(worker)] as const;
      const address = worker.call('shmat', ids[0], 0, 0);
      const other = mover.must('openat', 'AT_FDCWD', text(`/proc/${elsewhere.pid}/ns/ipc`), 'O_RDONLY');
      await verify({ 'kernel.shm_rmid_forced': 1 }, [
        ...ids,
        address,
        worker.call('munmap', address, 1),
        unmapped.is('destroyed', '1 must destroy a segment whose last user unmaps it'),
        leaver.call('shmat', ids[1], 0, 0),
        leaver.exec(),
        replaced.is('destroyed', '1 must destroy a segment whose last user runs another program'),
        left.madeBy(leaver),
        leaver.must('unshare', 'CLONE_NEWIPC'),
        leaver.stop(),
        left.is('destroyed', '1 must destroy a segment whose creator exits in a namespace of its own'),
        moved.madeBy(mover),
        other,
        mover.must('setns', other, 'CLONE_NEWIPC'),
        mover.stop(),
        moved.is('destroyed', '1 must destroy a segment whose creator exits in a namespace that has 0'),
      ]);
    }),
});
