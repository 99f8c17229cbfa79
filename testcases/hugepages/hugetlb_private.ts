import { type Context, defineTest, type Outcome, type Step } from '../../lib/index.ts';
import { idlePool, MOST_PAGES, type Pool } from './support/pool.ts';

type Script = Step<unknown>[];

const PRIVATE = 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_HUGETLB';

function inParts(pool: Pool): Script {
  const mapping = pool.map(3n);
  const on = (page: bigint, call: string, ...args: string[]): Step<Outcome> =>
    pool.worker.call(call, pool.at(mapping, page), pool.pageBytes, ...args);
  return [
    mapping,
    pool.touch(mapping, 0n),
    pool.expectUse('the first write to a page must use up one reservation', 1n, 2n),
    pool.touch(mapping, 0n),
    on(1n, 'mprotect', 'PROT_READ'),
    pool.expectUse('neither a second write nor a split must change the reservations', 1n, 2n),
    on(2n, 'munmap'),
    pool.expectUse('unmapping an unused page must end its reservation alone', 1n, 1n),
    on(0n, 'munmap'),
    pool.expectUse('unmapping a used page must free it and end no reservation', 0n, 1n),
    pool.touch(mapping, 1n, 'read'),
    pool.expectUse('a read must use up a reservation too', 1n, 0n),
    pool.unmap(mapping, 3n),
    pool.expectUse('a mapping that went in parts must leave nothing behind', 0n, 0n),
  ];
}

function ofEachKind(pool: Pool): Script {
  const { worker, pageBytes } = pool;
  const kinds: [promise: string, mapping: Step<Outcome>, used: bigint, reserved: bigint][] = [
    ['a length must be rounded up to whole huge pages', worker.mmap(pageBytes + 1n, { flags: PRIVATE }), 0n, 2n],
    [
      'an inaccessible mapping must reserve',
      worker.mmap(2n * pageBytes, { flags: PRIVATE, prot: 'PROT_NONE' }),
      0n,
      2n,
    ],
    ['MAP_POPULATE must take the pages at once', pool.map(2n, 'MAP_POPULATE'), 2n, 0n],
  ];
  const [held, unreserved] = [pool.map(1n), pool.map(2n * MOST_PAGES, 'MAP_NORESERVE')];
  return [
    ...kinds.flatMap(([promise, mapping, used, reserved]) => [
      mapping,
      pool.expectUse(promise, used, reserved),
      pool.unmap(mapping, 2n),
    ]),
    held,
    pool.expect('MAP_NORESERVE must be granted beyond the pool', undefined, unreserved),
    pool.touch(unreserved, 0n),
    pool.expectUse("a page of MAP_NORESERVE must leave others' reservations alone", 1n, 1n),
    pool.unmap(unreserved, 2n * MOST_PAGES),
    pool.expectUse('unmapping MAP_NORESERVE must end no reservation', 0n, 1n),
    pool.unmap(held, 1n),
  ];
}

/** The reservations stay with the process that made the mapping. */
function acrossFork(pool: Pool): Script {
  const { worker } = pool;
  const [mapping, rest, child] = [pool.map(2n), pool.map(MOST_PAGES - 2n), worker.fork('stay')];
  const touches = (): Step<Outcome>[] => [pool.touch(mapping, 0n), pool.touch(mapping, 1n)];
  return [
    mapping,
    pool.touch(mapping, 0n),
    worker.descend(),
    ...touches(),
    pool.expectUse("a child's copy and its new page must come from the unreserved pages", 3n, 1n),
    worker.call('exit_group', 0),
    pool.expectUse("a child's exit must free its own pages and keep its parent's reservation", 1n, 1n),
    rest,
    worker.descend(),
    pool.expect('a child must get no page where all are reserved', 'EFAULT', ...touches()),
    worker.call('exit_group', 0),
    child,
    pool.expect('the parent must be able to write though no page is left for a copy', undefined, ...touches()),
    worker.call('kill', child, 'SIGKILL'),
    worker.call('wait4', child, 0, 0, 0),
    pool.expectUse("the parent's writes must take none of another mapping's reservations", 2n, MOST_PAGES - 2n),
    pool.unmap(rest, MOST_PAGES - 2n),
    pool.unmap(mapping, 2n),
    pool.expectUse('a mapping that was shared with children must leave nothing behind', 0n, 0n),
  ];
}

function whenCopied(pool: Pool): Script {
  const { worker } = pool;
  const [mapping, child] = [pool.map(2n), worker.fork('stay')];
  return [
    mapping,
    pool.touch(mapping, 0n),
    child,
    pool.touch(mapping, 0n),
    pool.expectUse("the parent's copy must not use the reservation of another page", 2n, 1n),
    worker.call('kill', child, 'SIGKILL'),
    worker.call('wait4', child, 0, 0, 0),
    pool.unmap(mapping, 2n),
    pool.expectUse('a mapping that was copied must leave nothing behind', 0n, 0n),
  ];
}

function whenMoved(pool: Pool): Script {
  const [mapping, target, bytes] = [pool.map(2n), pool.map(2n, 'MAP_NORESERVE'), 2n * pool.pageBytes];
  const move = pool.worker.call('mremap', mapping, bytes, bytes, 'MREMAP_MAYMOVE|MREMAP_FIXED', target);
  return [
    mapping,
    target,
    pool.touch(mapping, 0n),
    pool.expect('mremap must move huge pages', undefined, move),
    pool.expectUse('a moved mapping must keep its page and its reservation', 1n, 1n),
    pool.touch(target, 1n),
    pool.expectUse('a moved mapping must use its reservation', 2n, 0n),
    pool.unmap(target, 2n),
    pool.unmap(mapping, 2n),
    pool.expectUse('a moved mapping must leave nothing behind', 0n, 0n),
  ];
}

/** Whether the page's reservation comes back in between differs from one release to another. */
function whenDiscarded(pool: Pool): Script {
  const mapping = pool.map(2n);
  const discard = (): Step<Outcome> => pool.worker.call('madvise', mapping, pool.pageBytes, 'MADV_DONTNEED');
  return [
    mapping,
    pool.touch(mapping, 0n),
    pool.expect('a discarded page must be usable again', undefined, discard(), pool.touch(mapping, 0n)),
    pool.expectUse('a page that was discarded and used again must count once', 1n, 1n),
    discard(),
    pool.unmap(mapping, 2n),
    pool.expectUse('a mapping with a discarded page must leave nothing behind', 0n, 0n),
  ];
}

function scriptOf({ machine }: Context, pool: Pool): Script {
  return [
    ...[inParts, ofEachKind, acrossFork, whenCopied].flatMap((scene) => scene(pool)),
    ...(machine.atLeast('5.16') ? whenMoved(pool) : []),
    ...(machine.atLeast('5.18') ? whenDiscarded(pool) : []),
  ];
}

export default defineTest({
  name: 'hugetlb_private',
  doc: `A private mapping reserves each of its huge pages, until that page is used or unmapped.

    The pool's counts are exact through splits, moves and discards. The reservations belong to the process that made
    the mapping: a child takes only unreserved pages, and the parent can always write.
    See Documentation/mm/hugetlbfs_reserv.rst.`,
  needs: { tunables: ['vm.nr_hugepages', 'vm.nr_overcommit_hugepages'], meminfo: ['Hugepagesize'] },
  covers: ['vm.nr_hugepages'],

  async run(context) {
    const pool = await idlePool(context);
    await pool.run([pool.resize(MOST_PAGES), ...scriptOf(context, pool)]);
  },
});
