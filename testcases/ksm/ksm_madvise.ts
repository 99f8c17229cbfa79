import { defineTest, type MapOptions, text, type Worker } from '../../lib/index.ts';
import { alike, fill } from '../support/pattern.ts';
import { advise, checkIntact, mapRegion, partOf, type Region } from '../support/regions.ts';
import { Ksm, NEEDS_KSM } from './support/scene.ts';

const PAGES = 8n;

/** Only a process's private copies are merged. */
const KINDS = [
  { kind: 'private anonymous memory', flags: 'MAP_PRIVATE|MAP_ANONYMOUS', merges: true },
  { kind: 'locked memory', flags: 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_LOCKED', merges: true },
  { kind: 'a private mapping of a file', flags: 'MAP_PRIVATE', merges: true },
  { kind: 'shared anonymous memory', flags: 'MAP_SHARED|MAP_ANONYMOUS', merges: false },
  { kind: 'a shared mapping of a file', flags: 'MAP_SHARED', merges: false },
];

async function optionsFor(worker: Worker, flags: string, bytes: bigint): Promise<MapOptions> {
  if (flags.includes('MAP_ANONYMOUS')) return { flags };
  const fd = await worker.must('memfd_create', text('file'), 0);
  await worker.must('ftruncate', fd, bytes);
  return { flags, fd };
}

export default defineTest({
  name: 'ksm_madvise',
  doc: `Only private memory that a process has offered with MADV_MERGEABLE is merged, and MADV_UNMERGEABLE takes it back.

    Both are exact to the page. A forked child's copy is mergeable too.`,
  needs: NEEDS_KSM,
  covers: ['mm.ksm.run'],

  async run(context) {
    const { machine } = context;
    const [page, data] = [machine.pageBytes, alike('a')];
    const ksm = await Ksm.take(context);
    const worker = await machine.worker();
    const regions: Region[] = [];
    for (const [at, { flags }] of KINDS.entries()) {
      const region = await mapRegion(machine, worker, PAGES * page, await optionsFor(worker, flags, PAGES * page));
      await machine.batch([advise(region, 'MADV_MERGEABLE'), fill(region, alike(`${at}`))]);
      regions.push(region);
    }
    await ksm.scan(4n);
    for (const [at, { kind, merges }] of KINDS.entries())
      await ksm.checkFrames(`${kind} must ${merges ? '' : 'not '}be merged`, merges ? 1n : PAGES, regions[at]!);
    await checkIntact(
      context,
      'each kind must keep its data',
      ...regions.map((region, at) => [region, alike(`${at}`)] as const),
    );
    await worker.stop();

    const region = await ksm.plain(PAGES, data);
    const stranger = await ksm.plain(PAGES, data);
    await advise(partOf(region, page, (PAGES - 2n) * page), 'MADV_MERGEABLE');
    await ksm.scan();
    await ksm.checkFrames('the pages on either side of the offer must not be merged', 3n, region);
    await ksm.checkFrames('a process that has offered nothing must keep its pages', PAGES, stranger);

    await advise(region, 'MADV_MERGEABLE');
    await ksm.scan();
    await advise(partOf(region, page, 2n * page), 'MADV_UNMERGEABLE');
    await ksm.checkFrames('MADV_UNMERGEABLE must unmerge its pages at once, and no others', 3n, region);
    await ksm.scan();
    await ksm.checkCounts('pages that were taken back must not be merged again', { shared: 1n, sharing: PAGES - 3n });
    await checkIntact(context, 'they must keep their data', [region, data]);

    await region.worker.fork('stay');
    await ksm.scan();
    await ksm.checkCounts("a forked child's places must be counted too", {
      shared: 1n,
      sharing: 2n * (PAGES - 2n) - 1n,
    });
  },
});
