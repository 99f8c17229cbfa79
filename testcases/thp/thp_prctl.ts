import { defineTest, type Step, type Worker } from '../../lib/index.ts';
import { inChild, unmap } from '../support/regions.ts';
import type { Advice } from './support/rules.ts';
import { NEEDS_THP, THP, Thp } from './support/scene.ts';
import { sharedAnonymous } from './support/shared.ts';

/** By number, as older headers lack the second. */
const [PR_GET_THP_DISABLE, EXCEPT_ADVISED] = [42, 2];

export default defineTest({
  name: 'thp_prctl',
  doc: `PR_SET_THP_DISABLE keeps huge pages from one process, whatever the mode and the advice, until it is lifted.

    It covers private and shared memory, and is inherited through fork and exec. From Linux 6.18 it can spare the
    memory that has MADV_HUGEPAGE. See prctl(2).`,
  needs: NEEDS_THP,
  covers: [`${THP}.enabled`],

  async run(context) {
    const { machine, check } = context;
    const thp = await Thp.take(context);
    await thp.set({ enabled: 'always', shmem_enabled: 'always' });
    const [worker, stranger] = [await thp.worker(), await thp.worker()];
    const disable = (value: number, flags = 0): Step<unknown> =>
      worker.must('prctl', 'PR_SET_THP_DISABLE', value, flags, 0, 0);
    const reported = (): Step<bigint[]> =>
      machine.batch([
        worker.must('prctl', PR_GET_THP_DISABLE, 0, 0, 0, 0),
        worker.number('/proc/self/status', 'THP_enabled:'),
      ]);
    async function checkFaults(subject: string, who: Worker, expected: (advice: Advice) => boolean): Promise<void> {
      for (const advice of ['no advice', 'MADV_HUGEPAGE'] as const) {
        const kinds = {
          private: await thp.map(who, thp.bytes, 'no advice'),
          shared: await sharedAnonymous(thp)(who, thp.bytes),
        };
        for (const [kind, region] of Object.entries(kinds)) {
          await thp.advise(region, advice);
          thp.checkHuge(
            `${subject}, ${kind} memory with ${advice}`,
            (await thp.fault(region)).isHuge,
            expected(advice),
          );
          await unmap(region);
        }
      }
    }

    const early = await thp.map(worker, thp.bytes, 'MADV_HUGEPAGE');
    await disable(1);
    check.equal('prctl and /proc/PID/status must report the ban', await reported(), [1n, 0n]);
    const inherited = inChild(machine, worker, machine.batch([worker.touch(early.address, 1), thp.isFilled(early)]));
    thp.checkHuge('under the ban, a forked child', (await inherited)[1], false);
    thp.checkHuge('a mapping from before the ban', (await thp.fault(early)).isHuge, false);
    await checkFaults('under the ban', worker, () => false);
    await checkFaults('in another process', stranger, () => true);
    await worker.exec();
    await checkFaults('in a new program under the ban', worker, () => false);

    const late = await thp.map(worker, thp.bytes, 'no advice');
    await disable(0);
    check.equal('prctl and /proc/PID/status must report that the ban is lifted', await reported(), [0n, 1n]);
    thp.checkHuge('a mapping from the time of the ban', (await thp.fault(late)).isHuge, true);
    await checkFaults('after the ban', worker, () => true);

    if (!machine.atLeast('6.18')) return;
    await disable(1, EXCEPT_ADVISED);
    await checkFaults('under a ban that spares advised memory', worker, (advice) => advice === 'MADV_HUGEPAGE');
  },
});
