import { defineTest } from '../../lib/index.ts';
import { checkRests, FOR_GOOD_MS, sleepOf } from '../support/daemons.ts';
import { numbered } from '../support/pattern.ts';
import { Ksm, WHOLE_SCAN } from './support/scene.ts';

const BATCHES = [1n, 100n, 0n, 7n, 333n];
const PAGES = 500n;

export default defineTest({
  name: 'ksm_pace',
  doc: `The scanner looks at mm.ksm.pages_to_scan pages, and then rests for mm.ksm.sleep_millisecs.

    Both take effect in the middle of a scan, and a new length of rest ends the present one. mm.ksm.full_scans rises
    only when the last page has been seen.`,
  needs: { kernel: '5.0', tunables: ['mm.ksm.pages_to_scan', 'mm.ksm.sleep_millisecs'] },
  covers: ['mm.ksm.pages_to_scan', 'mm.ksm.sleep_millisecs'],
  typicalSeconds: 1,

  async run(context) {
    const { machine, check } = context;
    const ksm = await Ksm.take(context);
    const region = await ksm.mergeable(PAGES, numbered('a'));
    const [scans, scanned] = [await ksm.get('full_scans'), await ksm.getIfPresent('pages_scanned')];
    // In the first scan, each page that has been seen counts as volatile.
    let seen = 0n;
    for (const pages of BATCHES) {
      await ksm.set({ pages_to_scan: pages });
      await ksm.batch();
      const now = await ksm.get('pages_volatile');
      check.equal(`with pages_to_scan=${pages}, a batch must have that many pages`, now - seen, pages);
      seen = now;
    }
    if (scanned !== undefined)
      check.equal('pages_scanned must count them all', (await ksm.get('pages_scanned')) - scanned, seen);
    check.equal('full_scans must not count a scan that has pages left', (await ksm.get('full_scans')) - scans, 0n);
    await ksm.set({ pages_to_scan: WHOLE_SCAN });
    await ksm.batch();
    check.equal('full_scans must count the scan at its end', (await ksm.get('full_scans')) - scans, 1n);

    // With one page, a scan takes no time to speak of.
    await region.worker.stop();
    await ksm.mergeable(1n, numbered('a'));
    await ksm.scan();
    await ksm.set({ sleep_millisecs: FOR_GOOD_MS, run: 1 });
    await checkRests(context, {
      tunable: 'mm.ksm.sleep_millisecs',
      passes: () => ksm.get('full_scans'),
      asleep: await sleepOf(machine, 'ksmd'),
    });
  },
});
