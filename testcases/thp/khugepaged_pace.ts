import { defineTest } from '../../lib/index.ts';
import { checkRests } from '../support/daemons.ts';
import { max } from '../support/numbers.ts';
import { advise } from '../support/regions.ts';
import { Khugepaged } from './support/khugepaged.ts';
import { NEEDS_THP, THP, Thp, WHOLE_SCAN } from './support/scene.ts';

const RANGES = 8n;
const RANGES_PER_PASS = [1n, 3n];
const MOST_PASSES = 100;

export default defineTest({
  name: 'khugepaged_pace',
  doc: `khugepaged looks at its pages_to_scan pages in a pass, and then rests for its scan_sleep_millisecs.

    A range that it has begun is finished, and a new length of rest ends the present one. The test needs a VM, where
    khugepaged has nothing else to do.`,
  needs: { ...NEEDS_THP, vm: true },
  covers: [`${THP}.khugepaged.pages_to_scan`, `${THP}.khugepaged.scan_sleep_millisecs`],
  typicalSeconds: 1,

  async run(context) {
    const { machine, check } = context;
    const thp = await Thp.take(context, RANGES);
    const daemon = await Khugepaged.find(context, thp);
    const worker = await thp.worker();
    // This keeps khugepaged's list from running empty, after which the next process would wake it.
    await thp.fault(await thp.map(worker, thp.bytes, 'MADV_HUGEPAGE'));
    await thp.set({ 'khugepaged.max_ptes_none': thp.pages - 1n });
    for (const ranges of RANGES_PER_PASS) {
      await daemon.asleep();
      const region = await thp.map(worker, RANGES * thp.bytes, 'no advice');
      for (let at = 0n; at < RANGES; at++) await worker.touch(thp.range(region, at).address, 1);
      await machine.batch([
        thp.set({ 'khugepaged.pages_to_scan': ranges * thp.pages }),
        thp.advise(region, 'MADV_HUGEPAGE'),
      ]);
      const counts: bigint[] = [];
      for (let done = 0n; done < RANGES && counts.length < MOST_PASSES; done += counts.at(-1)!) {
        await daemon.pass();
        counts.push((await thp.mapped(region)) - done);
      }
      check.equal(
        `with pages_to_scan at ${ranges} times a huge page, a pass must collapse that many at the most`,
        max(0n, ...counts),
        ranges,
        { 'in each pass': counts.join(', ') },
      );
      await machine.batch([advise(region, 'MADV_NOHUGEPAGE'), advise(region, 'MADV_DONTNEED')]);
    }

    await thp.set({ 'khugepaged.pages_to_scan': WHOLE_SCAN });
    await daemon.pass();
    await checkRests(context, {
      tunable: `${THP}.khugepaged.scan_sleep_millisecs`,
      passes: () => thp.get('khugepaged.full_scans'),
      asleep: daemon.asleep,
    });
  },
});
