import { defineTest } from '../../lib/index.ts';
import { idlePool } from './support/pool.ts';

export default defineTest({
  name: 'nr_hugepages',
  doc: `vm.nr_hugepages sets the size of the pool of huge pages, and programs get exactly that many.

    Raising it adds pages and lowering it frees them. Pages that are in use or reserved outlive a lowering as
    surplus pages, which leave when they are released. The test adds to the machine's pool and never takes from it.
    See Documentation/admin-guide/mm/hugetlbpage.rst.`,
  needs: { tunables: ['vm.nr_hugepages', 'vm.nr_overcommit_hugepages'], meminfo: ['Hugepagesize'] },
  covers: ['vm.nr_hugepages'],

  async run(context) {
    const pool = await idlePool(context);
    const [early, tooLarge, whole, kept] = [pool.map(1n), pool.map(4n), pool.map(3n), pool.map(2n)];
    const unreserved = pool.map(1n, 'MAP_NORESERVE');
    const touches = [0n, 1n, 2n].map((page) => pool.touch(whole, page));

    await pool.run([
      pool.expect('an empty pool must refuse a mapping of one huge page', 'ENOMEM', early),
      pool.unmap(early, 1n),
      pool.resize(1n),
      pool.expectCounts('raising nr_hugepages by one must add one page', { total: 1n, free: 1n }),
      pool.resize(3n),
      pool.expectCounts('raising nr_hugepages again must grow the pool to that size', { total: 3n, free: 3n }),

      pool.expect('a mapping of one page more than nr_hugepages must be refused', 'ENOMEM', tooLarge),
      pool.unmap(tooLarge, 4n),
      pool.expect('a mapping of exactly nr_hugepages must be granted', undefined, whole),
      pool.expectCounts('a mapping must reserve its pages', { total: 3n, free: 3n, reserved: 3n }),
      unreserved,
      pool.expect('a mapping without a reservation must not get a reserved page', 'EFAULT', pool.touch(unreserved, 0n)),
      pool.unmap(unreserved, 1n),
      pool.expect('every page of the pool must be usable', undefined, ...touches),
      pool.expectCounts('pages in use must come out of the pool', { total: 3n }),
      pool.unmap(whole, 3n),
      pool.expectCounts('released pages must stay in the pool', { total: 3n, free: 3n }),

      pool.resize(2n),
      pool.expectCounts('lowering nr_hugepages must free the pages above it', { total: 2n, free: 2n }),
      kept,
      pool.touch(kept, 0n),
      pool.resize(0n),
      pool.expectCounts('lowering nr_hugepages must keep used and reserved pages, as surplus', {
        total: 2n,
        free: 1n,
        reserved: 1n,
        surplus: 2n,
      }),
      pool.expect('a reserved page must be usable after nr_hugepages is lowered', undefined, pool.touch(kept, 1n)),
      pool.resize(1n),
      pool.expectCounts('raising nr_hugepages must adopt surplus pages before it adds any', { total: 2n, surplus: 1n }),
      pool.release(kept, 2n),
      pool.expectCounts('the pool must shrink to nr_hugepages once its pages are released', { total: 1n, free: 1n }),
      pool.resize(0n),
      pool.expectCounts('lowering nr_hugepages all the way must free every added page', {}),
    ]);
  },
});
