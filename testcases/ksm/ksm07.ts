import { defineTest } from '../../lib/index.ts';
import { alike } from '../support/pattern.ts';
import { skipsOver } from './support/skips.ts';
import { Ksm } from './support/scene.ts';

export default defineTest({
  name: 'ksm07',
  doc: `Under mm.ksm.smart_scan=1, a page that has no equal is left out of most scans, but not of all.`,
  needs: { kernel: '6.7', tunables: ['mm.ksm.smart_scan'] },
  covers: ['mm.ksm.smart_scan'],

  async run(context) {
    const ksm = await Ksm.take(context, { smart_scan: 1 });
    await ksm.mergeable(1n, alike('a'));
    const { scans, skips } = await skipsOver(ksm, 24n);
    context.check.within('the page must be left out of at least half of the scans', skips, scans / 2n, scans - 1n, {
      scans,
    });
  },
});
