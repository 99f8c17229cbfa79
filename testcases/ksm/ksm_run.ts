import { defineTest } from '../../lib/index.ts';
import { alike } from '../support/pattern.ts';
import { checkIntact } from '../support/regions.ts';
import { Ksm, NEEDS_KSM } from './support/scene.ts';

const PAGES = 16n;
/** Time for many scans of so few pages. */
const IDLE_MS = 50;

export default defineTest({
  name: 'ksm_run',
  doc: `mm.ksm.run=1 merges equal pages, 0 stops and keeps what is merged, and 2 stops and unmerges all.

    Memory stays mergeable throughout. The test goes from each value to each other one, and looks at page frames as
    well as at the counters. See Documentation/admin-guide/mm/ksm.rst.`,
  needs: NEEDS_KSM,
  covers: ['mm.ksm.run'],

  async run(context) {
    const { machine, check } = context;
    const ksm = await Ksm.take(context);
    const checkStopped = async (name: string): Promise<void> => {
      const [before, , after] = await machine.batch([
        ksm.get('full_scans'),
        machine.sleep(IDLE_MS),
        ksm.get('full_scans'),
      ]);
      check.equal(name, after - before, 0n, { unit: `full scans in ${IDLE_MS} ms` });
    };

    const first = await ksm.mergeable(PAGES, alike('a'));
    await checkStopped('run=0 must not scan');
    await ksm.checkFrames('run=0 must merge nothing', PAGES, first);

    await ksm.scan();
    await ksm.checkFrames('run=1 must merge equal pages, and run=0 keep them so', 1n, first);
    const both = [first, await ksm.mergeable(PAGES, alike('a'))];
    await checkStopped('run=0 after run=1 must stop the scanner');
    await ksm.checkCounts('run=0 must keep the counters as they were', { shared: 1n, sharing: PAGES - 1n });

    for (const from of [0, 1]) {
      await ksm.scan();
      await ksm.checkFrames(`run=1 after run=${2 * from} must merge all that is mergeable`, 1n, ...both);
      await ksm.set({ run: from });
      await ksm.set({ run: 2 });
      await ksm.checkCounts(`run=2 after run=${from} must clear the counters`, {});
      await checkStopped(`run=2 after run=${from} must not scan`);
      await ksm.checkFrames(`run=2 after run=${from} must give each place its own page`, 2n * PAGES, ...both);
    }
    await ksm.set({ run: 0 });
    await checkStopped('run=0 after run=2 must not scan');
    await checkIntact(context, 'the data must be intact', ...both.map((region) => [region, alike('a')] as const));
  },
});
