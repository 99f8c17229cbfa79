import { defineTest } from '../../lib/index.ts';
import { alike, fill, ZEROS } from '../support/pattern.ts';
import { checkIntact, partOf, type Region, smapsOf } from '../support/regions.ts';
import { NEEDS_THP, THP, Thp } from './support/scene.ts';

export default defineTest({
  name: 'thp_zero_page',
  doc: `Under mm.transparent_hugepage.use_zero_page=1, reading untouched memory maps a huge page of zeros that costs nothing.

    Under 0 the reader gets a huge page of its own. Memory that may have no huge page gets neither, and a write never
    reaches the shared one.`,
  needs: { ...NEEDS_THP, tunables: [`${THP}.use_zero_page`] },
  covers: [`${THP}.use_zero_page`],

  async run(context) {
    const { machine, check } = context;
    const thp = await Thp.take(context);
    async function read(range: Region): Promise<string> {
      const { isHuge } = await thp.fault(range, 'read');
      const { Rss } = await smapsOf(range);
      return isHuge ? (Rss === 0n ? 'the huge zero page' : 'a huge page of its own') : 'a small page';
    }

    const worker = await thp.worker();
    const readers: Region[] = [];
    for (const [when, value] of [
      ['under 1', 1],
      ['after a change to 0', 0],
      ['after a change back to 1', 1],
    ] as const) {
      await thp.set({ use_zero_page: value });
      const [advised, plain] = [
        await thp.map(worker, thp.bytes, 'MADV_HUGEPAGE'),
        await thp.map(worker, thp.bytes, 'no advice'),
      ];
      const expected = value ? 'the huge zero page' : 'a huge page of its own';
      check.equal(`${when}, a read must map ${expected}`, await read(advised), expected);
      check.equal(
        `${when}, a read of memory that may have no huge page must map a small one`,
        await read(plain),
        'a small page',
      );
      readers.push(advised);
    }
    await checkIntact(context, 'each read must give zeros', ...readers.map((region) => [region, ZEROS] as const));

    const [first, , last] = readers as [Region, Region, Region];
    const stranger = await thp.map(await thp.worker(), thp.bytes, 'MADV_HUGEPAGE');
    const [written, rest] = [partOf(first, 0n, machine.pageBytes), partOf(first, machine.pageBytes)];
    await fill(written, alike('w'));
    await checkIntact(
      context,
      'a write must change its own page, and nothing for other readers',
      [written, alike('w')],
      [rest, ZEROS],
      [last, ZEROS],
      [stranger, ZEROS],
    );
    const fresh = await thp.map(worker, thp.bytes, 'MADV_HUGEPAGE');
    await thp.fault(fresh);
    check.equal('under 1, a first write must still get a huge page of its own', await thp.mapped(fresh), 1n);
  },
});
