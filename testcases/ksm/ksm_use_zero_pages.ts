import { defineTest, type Step } from '../../lib/index.ts';
import { alike, fill, ZEROS } from '../support/pattern.ts';
import { advise, checkIntact, mapRegion, partOf, type Region, smapsOf } from '../support/regions.ts';
import { Ksm, type Scene } from './support/scene.ts';

const LONG_BYTES = 8n;
const FEW = 4n;

/** RssAnon may lag by a batch of pages on each CPU, or before Linux 6.2 by 64 faults. */
const lagPages = ({ machine }: Scene): bigint => BigInt(64 + machine.onlineCpus * Math.max(32, 2 * machine.onlineCpus));

const anonymousBytes = ({ worker }: Region): Step<bigint> =>
  worker.number('/proc/self/status', 'RssAnon:').map((kbytes) => kbytes * 1024n);

export default defineTest({
  name: 'ksm_use_zero_pages',
  doc: `Under mm.ksm.use_zero_pages=1, pages of zeros give way to the kernel's zero page. Under 0 they merge like others.

    The zero page is nobody's: the process's resident size falls, and only mm.ksm.ksm_zero_pages counts its places.
    A change of the setting leaves alone what is merged already.`,
  needs: { tunables: ['mm.ksm.use_zero_pages'] },
  covers: ['mm.ksm.use_zero_pages'],

  async run(context) {
    const { machine, check } = context;
    const [page, lag] = [machine.pageBytes, lagPages(context)];
    const pages = 4n * lag;
    const ksm = await Ksm.take(context, { use_zero_pages: 0, max_page_sharing: pages });
    const checkZeroPages = async (name: string, expected: bigint): Promise<void> => {
      const found = await ksm.getIfPresent('ksm_zero_pages');
      if (found !== undefined) check.equal(`ksm_zero_pages must ${name}`, found, expected);
    };

    const early = await ksm.mergeable(FEW, ZEROS);
    await ksm.scan();
    await ksm.checkCounts('under 0, pages of zeros must be merged like others', { shared: 1n, sharing: FEW - 1n });
    await checkZeroPages('stay 0 under 0', 0n);
    await ksm.set({ use_zero_pages: 1 });
    await ksm.scan();
    await ksm.checkCounts('a change to 1 must leave merged pages alone', { shared: 1n, sharing: FEW - 1n });
    await early.worker.stop();
    await ksm.set({ run: 2 });

    const zeros = await ksm.mergeable(pages, ZEROS);
    const others = await ksm.mergeable(FEW, alike('a'), zeros.worker);
    const nearly = await ksm.mergeable(1n, ZEROS, zeros.worker);
    const end = partOf(nearly, page - LONG_BYTES);
    const [, before] = await machine.batch([fill(end, alike('e')), anonymousBytes(zeros)]);
    await ksm.scan();
    await ksm.checkCounts('under 1, pages of zeros must leave the counters, and no others', {
      shared: 1n,
      sharing: FEW - 1n,
      unshared: 1n,
    });
    check.equal('under 1, a mapping of zeros must have no page of its own', (await smapsOf(zeros)).Rss, 0n);
    const fall = (before - (await anonymousBytes(zeros))) / page;
    check.within('under 1, RssAnon must fall by the pages of zeros', fall, pages - lag, pages + lag, { unit: 'pages' });
    await checkZeroPages('count each place', pages);
    await checkIntact(
      context,
      'under 1, the data must be intact',
      [zeros, ZEROS],
      [others, alike('a')],
      [end, alike('e')],
    );

    const [written, dropped] = [partOf(zeros, 0n, page), partOf(zeros, page, page)];
    const untouched = await mapRegion(machine, await machine.worker(), page);
    await machine.batch([fill(written, alike('w')), advise(dropped, 'MADV_DONTNEED')]);
    await checkIntact(
      context,
      'a write must not reach the zero page',
      [written, alike('w')],
      [partOf(zeros, page), ZEROS],
      [untouched, ZEROS],
    );
    await checkZeroPages('fall for a place that is written to, and for one that is given back', pages - 2n);
    await ksm.set({ use_zero_pages: 0 });
    await ksm.scan();
    check.equal('a change to 0 must leave the zero page in place', (await smapsOf(zeros)).Rss, page);
    await zeros.worker.stop();
    await checkZeroPages('fall to 0 when the process ends', 0n);
  },
});
