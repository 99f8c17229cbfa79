import { defineTest, type Step } from '../../lib/index.ts';
import { idlePool, type Pool } from './support/pool.ts';

/** The pool has one page of its own throughout. */
function whenReserving(pool: Pool): Step<unknown>[] {
  const [beyond, own, tooLarge, whole, oneMore] = [
    pool.map(2n),
    pool.map(1n),
    pool.map(4n),
    pool.map(3n),
    pool.map(1n),
  ];
  const touches = [0n, 1n, 2n].map((page) => pool.touch(whole, page));
  return [
    pool.expect('with nr_overcommit_hugepages=0 a mapping beyond the pool must be refused', 'ENOMEM', beyond),
    pool.unmap(beyond, 2n),
    pool.allowSurplus(2n),
    own,
    pool.expectCounts('no surplus page must be made while the pool suffices', { total: 1n, free: 1n, reserved: 1n }),
    pool.unmap(own, 1n),

    pool.expect(
      'a mapping of one page more than the pool and nr_overcommit_hugepages must be refused',
      'ENOMEM',
      tooLarge,
    ),
    pool.unmap(tooLarge, 4n),
    pool.expectCounts('a refused mapping must leave no surplus page', { total: 1n, free: 1n }),
    pool.expect('a mapping of exactly the pool and nr_overcommit_hugepages must be granted', undefined, whole),
    pool.expectCounts('pages beyond the pool must count as surplus', {
      total: 3n,
      free: 3n,
      reserved: 3n,
      surplus: 2n,
    }),
    pool.expect('nr_overcommit_hugepages must bind all mappings together', 'ENOMEM', oneMore),
    pool.unmap(oneMore, 1n),
    pool.expect('reserved surplus pages must be usable', undefined, ...touches),
    pool.release(whole, 3n),
    pool.expectCounts('surplus pages must be freed after use', { total: 1n, free: 1n }),
  ];
}

function whenTouching(pool: Pool): Step<unknown>[] {
  const mapping = pool.map(4n, 'MAP_NORESERVE');
  const touch = (page: bigint): ReturnType<Pool['touch']> => pool.touch(mapping, page);
  return [
    mapping,
    pool.allowSurplus(1n),
    pool.expect('page faults must get surplus pages up to nr_overcommit_hugepages', undefined, touch(0n), touch(1n)),
    pool.expect('a page fault beyond nr_overcommit_hugepages must fail', 'EFAULT', touch(2n)),
    pool.allowSurplus(2n),
    pool.expect('raising nr_overcommit_hugepages must allow another surplus page', undefined, touch(2n)),
    pool.allowSurplus(0n),
    pool.expect('lowering nr_overcommit_hugepages below the surplus must allow no more', 'EFAULT', touch(3n)),
    pool.expectCounts('lowering nr_overcommit_hugepages must keep the pages in use', { total: 3n, surplus: 2n }),
    pool.release(mapping, 4n),
  ];
}

function whenUnused(pool: Pool): Step<unknown>[] {
  const mapping = pool.map(2n);
  return [
    pool.resize(0n),
    pool.allowSurplus(2n),
    pool.expect('nr_overcommit_hugepages must serve a mapping from an empty pool', undefined, mapping),
    pool.unmap(mapping, 2n),
    pool.expectCounts('surplus pages must be freed when their reservation ends unused', {}),
  ];
}

export default defineTest({
  name: 'nr_overcommit_hugepages',
  doc: `vm.nr_overcommit_hugepages allows exactly that many surplus huge pages beyond the pool.

    They are made on demand, for a reservation or at a page fault, and only when the pool has run out. They are
    freed when they are released. See Documentation/admin-guide/mm/hugetlbpage.rst.`,
  needs: { tunables: ['vm.nr_hugepages', 'vm.nr_overcommit_hugepages'], meminfo: ['Hugepagesize'] },
  covers: ['vm.nr_overcommit_hugepages'],

  async run(context) {
    const pool = await idlePool(context);
    await pool.run([pool.resize(1n), ...whenReserving(pool), ...whenTouching(pool), ...whenUnused(pool)]);
  },
});
