import { defineTest } from '../../lib/index.ts';
import { alike, fill, numbered } from '../support/pattern.ts';
import { Ksm } from './support/scene.ts';
import { skipsOver } from './support/skips.ts';

const PAGES = 4n;
/** A page is left out from its fifth scan on, and never more than 8 times in a row. See skip_age() in mm/ksm.c. */
const [YOUNG_SCANS, LONGEST_RUN] = [4, 8n];
const SCANS = 3n * (LONGEST_RUN + 1n);

export default defineTest({
  name: 'ksm_smart_scan',
  doc: `mm.ksm.smart_scan=1 leaves out only pages that have long found no equal, and never for good. 0 leaves out none.`,
  needs: { kernel: '6.7', tunables: ['mm.ksm.smart_scan'] },
  covers: ['mm.ksm.smart_scan'],

  async run(context) {
    const { check } = context;
    const ksm = await Ksm.take(context, { smart_scan: 1 });
    const region = await ksm.mergeable(PAGES, numbered('a'));
    const before = await ksm.get('pages_skipped');
    for (let scans = 0; scans < YOUNG_SCANS; scans++) await ksm.batch();
    check.equal('under 1, new pages must not be left out', (await ksm.get('pages_skipped')) - before, 0n);
    const on = await skipsOver(ksm, SCANS);
    const looks = on.scans / (LONGEST_RUN + 1n);
    check.within(
      'under 1, old pages without an equal must be left out of most scans',
      on.skips,
      (PAGES * on.scans) / 2n,
      PAGES * (on.scans - looks),
      on,
    );

    await ksm.set({ smart_scan: 0 });
    check.equal('under 0, no page may be left out', (await skipsOver(ksm, SCANS)).skips, 0n);

    await ksm.set({ smart_scan: 1 });
    await fill(region, alike('b'));
    await ksm.scan(SCANS);
    await ksm.checkCounts('under 1, pages that were left out must still be merged once they are equal', {
      shared: 1n,
      sharing: PAGES - 1n,
    });
    check.equal('under 1, merged pages must not be left out', (await skipsOver(ksm, SCANS)).skips, 0n);
  },
});
