import { defineTest } from '../../lib/index.ts';
import { alike } from '../support/pattern.ts';
import { Ksm } from './support/scene.ts';

const PAGES = 8n;
const FIRST_BATCH = 321n;
const LARGEST_BATCHES = [400n, 1000n];

export default defineTest({
  name: 'ksm_advisor',
  doc: `Under mm.ksm.advisor_mode=scan-time, the kernel sizes the scanner's batches itself, within the limits given.

    It starts with mm.ksm.advisor_min_pages_to_scan, chooses anew after each scan, and never goes beyond
    mm.ksm.advisor_max_pages_to_scan. Under \`none\` the size is the user's. See scan_time_advisor() in mm/ksm.c.`,
  needs: { kernel: '6.8', tunables: ['mm.ksm.advisor_mode'] },
  covers: ['mm.ksm.advisor_mode', 'mm.ksm.advisor_min_pages_to_scan', 'mm.ksm.advisor_max_pages_to_scan'],

  async run(context) {
    const { check } = context;
    const ksm = await Ksm.take(context, { advisor_min_pages_to_scan: FIRST_BATCH });
    await ksm.mergeable(PAGES, alike('a'));
    await ksm.set({ advisor_mode: 'scan-time' });
    check.equal('the advisor must start with the least batch', await ksm.get('pages_to_scan'), FIRST_BATCH);
    check.equal(
      'the user must not be able to size the batch meanwhile',
      await ksm.refusal('pages_to_scan', 5),
      'EINVAL',
    );

    // The advisor wants a tenth of a CPU at the least, and so few pages take far less: it asks for all that it may.
    for (const most of LARGEST_BATCHES) {
      await ksm.set({ advisor_max_pages_to_scan: most });
      const sizes: bigint[] = [];
      while (sizes.length < 5) sizes.push(await ksm.batch().then(() => ksm.get('pages_to_scan')));
      const isCapped = sizes.includes(most) && sizes.every((size) => size <= most);
      check.that(`the batch must grow to a limit of ${most}, and no further`, isCapped, { found: sizes.join(', ') });
    }
    await ksm.checkCounts('the scanner must merge under the advisor', { shared: 1n, sharing: PAGES - 1n });

    await ksm.set({ advisor_mode: 'none', pages_to_scan: FIRST_BATCH });
    await ksm.scan();
    check.equal("without the advisor, the batch must stay the user's", await ksm.get('pages_to_scan'), FIRST_BATCH);
  },
});
