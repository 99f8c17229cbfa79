import { defineTest } from '../../lib/index.ts';
import { alike, fill, numbered } from '../support/pattern.ts';
import { checkIntact, partOf, unmap } from '../support/regions.ts';
import { anyThp, NEEDS_THP, NO_HUGE_PAGE } from './support/scene.ts';

const HUGE_PAGES = 4n;
const PLACES = { 'a boundary': 0n, 'a page past a boundary': 1n };

export default defineTest({
  name: 'thp02',
  doc: `mremap() moves huge pages onto others with their data intact, whether or not either end is aligned.

    All but one small page of four huge ones is moved. The page that is left out at each end must keep its data too.`,
  needs: { files: NEEDS_THP.files },

  async run(context) {
    const { machine, check } = context;
    const thp = await anyThp(context, 2n * HUGE_PAGES);
    const [page, bytes] = [machine.pageBytes, HUGE_PAGES * thp.bytes];
    const worker = await thp.worker();
    for (const [from, skipped] of Object.entries(PLACES)) {
      for (const [to, kept] of Object.entries(PLACES)) {
        const name = `a move from ${from} to ${to}`;
        const [source, target] = [
          await thp.map(worker, bytes, 'MADV_HUGEPAGE'),
          await thp.map(worker, bytes, 'MADV_HUGEPAGE'),
        ];
        const [moved, place] = [
          partOf(source, skipped * page, bytes - page),
          partOf(target, kept * page, bytes - page),
        ];
        const [left, beside] = [
          partOf(source, skipped ? 0n : bytes - page, page),
          partOf(target, kept ? 0n : bytes - page, page),
        ];
        const [, , , , huge, { error }] = await machine.batch([
          fill(moved, numbered('m')),
          fill(left, alike('l')),
          worker.touch(target.address, bytes),
          fill(beside, alike('b')),
          thp.mapped(source),
          worker.call('mremap', moved.address, moved.bytes, moved.bytes, 'MREMAP_MAYMOVE|MREMAP_FIXED', place.address),
        ]);
        if (huge === 0n) check.skip(`${name} must be one of huge pages`, NO_HUGE_PAGE);
        if (!check.equal(`${name} must succeed`, error, undefined)) continue;
        await checkIntact(
          context,
          `${name} must keep all data`,
          [place, numbered('m')],
          [left, alike('l')],
          [beside, alike('b')],
        );
        await machine.batch([unmap(left), unmap(target)]);
      }
    }
  },
});
