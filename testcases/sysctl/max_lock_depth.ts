import {
  calc,
  type Context,
  defineTest,
  type Outcome,
  SkipError,
  type Step,
  text,
  type Worker,
} from '../../lib/index.ts';
import { eventually } from '../support/eventually.ts';
import { answers, verifier } from '../support/trials.ts';

const TUNABLE = 'kernel.max_lock_depth';
const LOCK_PI = 6;
/** The bit of a futex that says that somebody waits. It is the sign of an int. */
const hasWaiters = (word: number): boolean => word < 0;
const DEPTHS = [1, 3];

/** A worker with a page of futexes that all share. */
interface Member {
  worker: Worker;
  lock(futex: number, timeout?: Buffer): Step<Outcome>;
}

/** Each of `length` workers holds a futex, and all but the first wait for that of the one before. Gives one more. */
async function buildChain({ machine }: Context, length: number): Promise<Member> {
  const keeper = await machine.worker();
  const file = await keeper.must('memfd_create', text('futexes'), 0);
  await keeper.must('ftruncate', file, machine.pageBytes);
  const path = `/proc/${keeper.pid}/fd/${file}`;

  for (let place = 0; ; place++) {
    const worker = await machine.worker();
    const fd = worker.must('openat', 'AT_FDCWD', text(path), 'O_RDWR');
    const page = worker.must('mmap', 0, machine.pageBytes, 'PROT_READ|PROT_WRITE', 'MAP_SHARED', fd, 0);
    const lock: Member['lock'] = (futex, timeout) =>
      worker.call('futex', calc`${page}+${4 * futex}`, LOCK_PI, 0, timeout ?? 0);
    const [, , { error }] = await machine.batch([fd, page, lock(place)]);
    if (error) throw new SkipError(`cannot take a priority-inheriting futex: ${error}`);
    if (place === length) return { worker, lock };
    if (place === 0) continue;

    await worker.background(lock(place - 1)).start;
    const isWaiting = machine
      .batch([machine.tryRead(path, 4 * place), machine.read(`/proc/${worker.pid}/stat`)])
      .map(([{ data }, stat]) => hasWaiters(machine.readInts(data).at(-1)!) && stat.includes(') S '));
    if (!(await eventually(machine, () => isWaiting, Boolean)))
      throw new SkipError('a worker does not wait for its futex');
  }
}

export default defineTest({
  name: 'max_lock_depth',
  doc: `kernel.max_lock_depth is the longest chain of waiters that a priority-inheriting lock may be at the end of.

    To wait behind a longer one gets EDEADLK, and the kernel logs that once for each value. See
    Documentation/locking/rt-mutex-design.rst.`,
  needs: { tunables: [TUNABLE], kernelLog: true, vm: true },
  covers: [TUNABLE],

  async run(context) {
    const { mem, machine, check } = context;
    if (/PREEMPT[_ ]RT/.test(await mem.get('kernel.version')))
      throw new SkipError("under PREEMPT_RT the kernel's own locks are held to the limit too");
    const last = await buildChain(context, Math.max(...DEPTHS) + 2);
    // The time is up already, so the call returns as soon as the kernel has followed the chain.
    const behind = (waiters: number): Step<Outcome> => last.lock(waiters, machine.longs(0, 0));

    for (const depth of DEPTHS) {
      const { length } = await machine.kernelLog();
      await verifier(check, mem)({ [TUNABLE]: depth }, [
        answers(`${depth} must let a task wait behind that many waiters`, 'ETIMEDOUT', behind(depth)),
        answers(`${depth} must refuse to follow one more`, 'EDEADLK', behind(depth + 1)),
        behind(depth + 1),
      ]);
      // The kernel may have logged the first value before this test.
      if (depth === DEPTHS[0]) continue;
      const logged = (await machine.kernelLog()).slice(length).match(/Maximum lock depth \d+/g) ?? [];
      check.equal('two refusals must be logged once, with the limit', logged, [`Maximum lock depth ${depth}`]);
    }
  },
});
