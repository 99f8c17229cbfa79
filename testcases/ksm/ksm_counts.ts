import { defineTest } from '../../lib/index.ts';
import { alike, fill, numbered } from '../support/pattern.ts';
import { advise, checkIntact, partOf, type Region, smapsOf, unmap } from '../support/regions.ts';
import { Ksm, NEEDS_KSM, type Scene } from './support/scene.ts';

const [MANY, FEW, UNIQUE] = [9n, 2n, 5n];
const LONG_BYTES = 8n;
/** The scanner's record of one place takes 64 bytes on most machines, and on none is it outside this range. */
const RECORD_BYTES = [32n, 128n] as const;

/** What later kernels tell of the savings, and of each process. The region is all that its worker has merged. */
async function checkReports({ machine, check }: Scene, ksm: Ksm, region: Region): Promise<void> {
  const { shared, sharing, unshared } = await ksm.counts();
  const profit = await ksm.getIfPresent('general_profit');
  if (profit !== undefined) {
    const less = (bytes: bigint): bigint => sharing * machine.pageBytes - (shared + sharing + unshared) * bytes;
    check.within(
      'general_profit must be the pages saved, less a record for each place',
      profit,
      less(RECORD_BYTES[1]),
      less(RECORD_BYTES[0]),
    );
  }
  const { error, data } = await region.worker.tryRead('/proc/self/ksm_merging_pages');
  if (!error)
    check.equal(
      "ksm_merging_pages must count the process's own merged places",
      BigInt(data.toString()),
      region.bytes / machine.pageBytes,
    );
  const { KSM } = await smapsOf(region);
  if (KSM !== undefined) check.equal("smaps must give a mapping's merged bytes", KSM, region.bytes);
}

export default defineTest({
  name: 'ksm_counts',
  doc: `The counters of mm.ksm account for each mergeable page, as pages are found, merged, changed and given back.

    A page is volatile when it is first seen and after a change, unshared while it has no equal, and else shared or
    sharing. Pages that differ in a few bytes, wherever those are, are not equal.`,
  needs: NEEDS_KSM,
  covers: ['mm.ksm.run'],

  async run(context) {
    const { machine } = context;
    const page = machine.pageBytes;
    const ksm = await Ksm.take(context);
    const many = await ksm.mergeable(MANY, alike('a'));
    const few = await ksm.mergeable(FEW, alike('b'));
    const unique = await ksm.mergeable(UNIQUE, numbered('c'), few.worker);
    const merged = { shared: 2n, sharing: MANY + FEW - 2n };

    await ksm.batch();
    await ksm.checkCounts('a page that is seen for the first time must count as volatile', {
      volatile: MANY + FEW + UNIQUE,
    });
    await ksm.scan();
    await ksm.checkCounts('steady pages must count as shared, sharing or unshared', { ...merged, unshared: UNIQUE });
    await checkReports(context, ksm, many);

    await fill(partOf(unique, 0n, 2n * page), alike('d'));
    await ksm.batch();
    await ksm.checkCounts('pages that have just changed must count as volatile, and not be merged', {
      ...merged,
      unshared: UNIQUE - 2n,
      volatile: 2n,
    });
    await fill(unique, alike('a'));
    await ksm.scan();
    await ksm.checkCounts('pages that become equal to a merged one must join it', {
      shared: 2n,
      sharing: merged.sharing + UNIQUE,
    });

    const marks = [0n, page + page / 2n, 3n * page - LONG_BYTES].map((offset) => partOf(unique, offset, LONG_BYTES));
    await machine.batch(marks.map((mark) => fill(mark, alike('e'))));
    await ksm.scan();
    await ksm.checkCounts('pages that differ only at their start, middle or end must stay apart', {
      shared: 2n,
      sharing: merged.sharing + UNIQUE - 3n,
      unshared: 3n,
    });
    await checkIntact(context, 'their differences must be kept', ...marks.map((mark) => [mark, alike('e')] as const));

    await machine.batch([unmap(unique), advise(partOf(many, 0n, page), 'MADV_DONTNEED')]);
    await ksm.scan();
    await ksm.checkCounts('pages that are given back must leave the counters', {
      shared: 2n,
      sharing: merged.sharing - 1n,
    });
    await many.worker.stop();
    await ksm.scan();
    await ksm.checkCounts('the pages of a process that has ended must leave the counters', {
      shared: 1n,
      sharing: FEW - 1n,
    });
  },
});
