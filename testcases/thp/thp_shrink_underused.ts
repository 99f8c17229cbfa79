import { defineTest } from '../../lib/index.ts';
import { fill, numbered, ZEROS } from '../support/pattern.ts';
import { checkIntact, partOf, smapsOf } from '../support/regions.ts';
import { NEEDS_THP, THP, Thp } from './support/scene.ts';

/** One call of a shrinker may free nothing. */
const SHRINKS = 4;

const CASES = [
  { value: 0, beyond: 1n, title: 'more zeros than the limit', isSplit: false },
  { value: 1, beyond: 0n, title: 'as many zeros as the limit', isSplit: false },
  { value: 1, beyond: 1n, title: 'more zeros than the limit', isSplit: true },
];

export default defineTest({
  name: 'thp_shrink_underused',
  doc: `Under mm.transparent_hugepage.shrink_underused=1, reclaim splits a huge page that is mostly zeros, and frees those.

    That takes more small pages of zeros than mm.transparent_hugepage.khugepaged.max_ptes_none. Under 0 it stays whole.`,
  needs: { ...NEEDS_THP, kernel: '6.12', tunables: [`${THP}.shrink_underused`, 'vm.drop_caches'] },
  covers: [`${THP}.shrink_underused`],

  async run(context) {
    const { mem, machine, check } = context;
    const thp = await Thp.take(context);
    const [limit, data] = [thp.pages / 2n, numbered('u')];
    await thp.set({ 'khugepaged.max_ptes_none': limit });
    for (const { value, beyond, title, isSplit } of CASES) {
      const zeros = limit + beyond;
      await thp.set({ shrink_underused: value });
      const region = await thp.map(await thp.worker(), thp.bytes, 'MADV_HUGEPAGE');
      const [unused, used] = [partOf(region, 0n, zeros * machine.pageBytes), partOf(region, zeros * machine.pageBytes)];
      const subject = `under ${value}, a huge page with ${title}`;
      await thp.supplied(fill(used, data));
      if (!thp.checkHuge(`${subject} at first`, (await thp.mapped(region)) > 0n, true)) continue;
      await machine.batch(Array.from({ length: SHRINKS }, () => mem.set('drop_caches', 2)));
      const { Rss, AnonHugePages } = await smapsOf(region);
      check.equal(
        `${subject} must ${isSplit ? 'be split, and lose its zeros' : 'stay whole'}`,
        [Rss, AnonHugePages],
        isSplit ? [used.bytes, 0n] : [thp.bytes, thp.bytes],
        { unit: 'Rss and AnonHugePages' },
      );
      await checkIntact(context, `${subject} must keep its data`, [used, data], [unused, ZEROS]);
      await region.worker.stop();
    }
  },
});
