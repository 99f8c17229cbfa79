import { defineTest } from '../../lib/index.ts';
import { FOR_GOOD_MS } from '../support/daemons.ts';
import { alike } from '../support/pattern.ts';
import { advise, checkIntact, type Region } from '../support/regions.ts';
import { Ksm, type Scene } from './support/scene.ts';
import { cappedSharing } from './support/sharing.ts';

/** For each cap: at it, a page and a pair beyond it, and many times it. */
const CASES = [2n, 5n, 256n].flatMap((cap) => [cap, cap + 1n, cap + 2n, 3n * cap].map((pages) => ({ cap, pages })));

async function checkCap(scene: Scene, ksm: Ksm, region: Region, cap: bigint): Promise<void> {
  const { machine, check } = scene;
  const pages = region.bytes / machine.pageBytes;
  const named = (promise: string): string => `with a cap of ${cap} and ${pages} equal pages, ${promise}`;
  const { chains, dups, ...counts } = cappedSharing(pages, cap);
  await ksm.scan();
  await ksm.checkCounts(named('each merged page must fill up to the cap'), counts);
  const frames = await ksm.frames(region);
  const most = Math.max(...[...new Set(frames)].map((frame) => frames.filter((each) => each === frame).length));
  check.equal(named('the most places on one page frame must be the cap'), BigInt(most), cap);
  const found = await machine.batch([ksm.get('stable_node_chains'), ksm.get('stable_node_dups')]);
  check.equal(named('stable_node_chains and stable_node_dups must count the copies'), found, [chains, dups]);
  await checkIntact(scene, named('the data must be intact'), [region, alike('a')]);
}

/** The records of copies that are gone are dropped when a search passes their chain, if the time has come. */
async function checkPruning({ machine, check }: Scene, ksm: Ksm, region: Region): Promise<void> {
  await ksm.set({ run: 2, max_page_sharing: 2, stable_node_chains_prune_millisecs: FOR_GOOD_MS });
  await ksm.scan();
  const before = await ksm.get('stable_node_dups');
  await advise(region, 'MADV_DONTNEED');
  await ksm.mergeable(1n, alike('z'), region.worker);
  await machine.batch([ksm.set({ stable_node_chains_prune_millisecs: 0 }), machine.sleep(20)]);
  await ksm.scan();
  const left = await machine.batch([ksm.get('stable_node_chains'), ksm.get('stable_node_dups')]);
  check.equal('the chain and the copies of a content that is gone must be pruned', left, [0n, 0n], {
    'copies before': before,
  });
}

export default defineTest({
  name: 'ksm_max_page_sharing',
  doc: `A merged page serves as many places as mm.ksm.max_page_sharing allows, and further places get another copy.

    The cap cannot change while any page is merged.`,
  needs: { tunables: ['mm.ksm.max_page_sharing'] },
  covers: ['mm.ksm.max_page_sharing'],
  typicalSeconds: 1,

  async run(context) {
    const { machine, check } = context;
    const ksm = await Ksm.take(context);
    const worker = await machine.worker();
    for (const { cap, pages } of CASES) {
      await ksm.set({ run: 2, max_page_sharing: cap });
      const region = await ksm.mergeable(pages, alike('a'), worker);
      await checkCap(context, ksm, region, cap);
      await advise(region, 'MADV_DONTNEED');
    }

    await ksm.set({ run: 2, max_page_sharing: 4 });
    const region = await ksm.mergeable(8n, alike('a'), worker);
    await ksm.scan();
    const answers = await machine.batch([3, 5, 4].map((cap) => ksm.refusal('max_page_sharing', cap)));
    check.equal('while pages are merged, a lower and a higher cap must be refused, and the same taken', answers, [
      'EBUSY',
      'EBUSY',
      'success',
    ]);
    await checkPruning(context, ksm, region);
  },
});
