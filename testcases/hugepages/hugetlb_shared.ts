import { defineTest, type Step } from '../../lib/index.ts';
import { idlePool, MOST_PAGES, type Pool } from './support/pool.ts';
import { type HugeFile, Volume } from './support/volume.ts';

/** It gets an empty file, and leaves no mapping of it. */
type Scene = (pool: Pool, file: HugeFile) => Step<unknown>[];

const overlapping: Scene = (pool, file) => {
  const [low, high, whole, far] = [file.map(0n, 2n), file.map(1n, 2n), file.map(0n, 3n), file.map(100n, 1n)];
  return [
    low,
    high,
    pool.expectUse('mappings that overlap must reserve their common page once', 0n, 3n),
    pool.touch(low, 1n),
    pool.touch(high, 0n),
    pool.expectUse('a page that two mappings use must count once', 1n, 2n),
    pool.unmap(low, 2n),
    pool.unmap(high, 2n),
    pool.expectUse('a file must keep its pages and reservations when it is unmapped', 1n, 2n),
    far,
    pool.expectUse('a mapping at an offset must not reserve the pages before it', 1n, 3n),
    pool.expect('what a file has must be mapped again though the pool has no page to spare', undefined, whole),
    pool.unmap(whole, 3n),
    pool.unmap(far, 1n),
    file.truncate(2n),
    pool.expectUse('truncating must end the reservations beyond the new size', 1n, 1n),
    file.truncate(1n),
    pool.expectUse('truncating must free the pages beyond the new size', 0n, 1n),
  ];
};

const unreserved: Scene = (pool, file) => {
  const [first, loose, later] = [file.map(0n, 1n), file.map(0n, 2n, 'MAP_SHARED|MAP_NORESERVE'), file.map(0n, 3n)];
  return [
    first,
    loose,
    pool.expectUse('a shared mapping with MAP_NORESERVE must reserve nothing', 0n, 1n),
    pool.touch(loose, 1n),
    pool.expectUse("an unreserved page of a file must leave the file's reservations alone", 1n, 1n),
    pool.touch(loose, 0n),
    pool.expectUse('a reserved page must use up its reservation even through MAP_NORESERVE', 2n, 0n),
    later,
    pool.expectUse('a later mapping must reserve only the pages that the file lacks', 2n, 1n),
    pool.unmap(first, 1n),
    pool.unmap(loose, 2n),
    pool.unmap(later, 3n),
  ];
};

const readOnly: Scene = (pool, file) => {
  const [reader, writer] = [file.mapReadOnly(2n), file.map(0n, 2n)];
  return [
    file.truncate(2n),
    pool.expectUse('lengthening a file must reserve nothing', 0n, 0n),
    reader,
    pool.touch(reader, 0n, 'read'),
    pool.expectUse('a shared mapping of a read-only descriptor must reserve and use like any other', 1n, 1n),
    writer,
    pool.touch(writer, 0n),
    pool.expectUse("a writer must share the reader's page and reservation", 1n, 1n),
    pool.unmap(reader, 2n),
    pool.unmap(writer, 2n),
  ];
};

const allocated: Scene = (pool, file) => {
  const mapping = file.map(0n, 3n);
  return [
    file.allocate(0n, 2n),
    pool.expectUse('fallocate must take its pages at once', 2n, 0n),
    mapping,
    pool.expectUse('a mapping must not reserve what fallocate took', 2n, 1n),
    file.allocate(1n, 2n),
    pool.expectUse('fallocate must use up the reservation of a page that it takes', 3n, 0n),
    file.punch(1n, 1n),
    pool.expectUse('punching a hole must free that page alone', 2n, 0n),
    pool.touch(mapping, 1n),
    pool.expectUse('a hole must be filled from the unreserved pages', 3n, 0n),
    pool.expect('fallocate must get the last page of the pool', undefined, file.allocate(3n, MOST_PAGES - 3n)),
    pool.expect('fallocate must be refused beyond the pool', 'ENOSPC', file.allocate(MOST_PAGES, 1n)),
    file.punch(0n, 1n),
    pool.unmap(mapping, 3n),
  ];
};

const copied: Scene = (pool, file) => {
  const mapping = file.map(0n, 2n, 'MAP_PRIVATE');
  return [
    file.allocate(0n, 1n),
    mapping,
    pool.touch(mapping, 0n, 'read'),
    pool.expectUse("a private mapping must keep its reservation while it only reads the file's page", 1n, 2n),
    pool.touch(mapping, 0n),
    pool.expectUse("a private copy of a file's page must use up its reservation", 2n, 1n),
    pool.unmap(mapping, 2n),
    pool.expectUse("a private mapping must give back its own pages and leave the file's", 1n, 0n),
  ];
};

const refused: Scene = (pool, file) => {
  const [middle, around, rest] = [file.map(1n, 1n), file.map(0n, MOST_PAGES + 1n), file.map(0n, MOST_PAGES)];
  const last = 2n ** 63n / pool.pageBytes - 1n;
  const vast = file.map(last, 2n);
  return [
    middle,
    pool.expect('a mapping that needs one page more than the pool has must be refused', 'ENOMEM', around),
    pool.expectValue(
      'a mapping that ends beyond the greatest offset must be refused',
      vast.map(({ error }) => (error ? 'refused' : 'granted')),
      'refused',
    ),
    pool.expectUse("a refused mapping must leave the file's reservations as they were", 0n, 1n),
    rest,
    pool.expectUse('the pages of a refused mapping must be reserved by the next', 0n, MOST_PAGES),
    pool.unmap(middle, 1n),
    pool.unmap(around, MOST_PAGES + 1n),
    pool.unmap(vast, 2n),
    pool.unmap(rest, MOST_PAGES),
  ];
};

const SCENES: Record<string, Scene> = {
  'mappings that overlap': overlapping,
  MAP_NORESERVE: unreserved,
  'a read-only mapping': readOnly,
  'fallocate and holes': allocated,
  'a private mapping': copied,
  'refused mappings': refused,
};

export default defineTest({
  name: 'hugetlb_shared',
  doc: `A file on hugetlbfs has one reservation or one huge page for each page that was mapped, whoever maps it.

    The pool's counts are exact through mappings that overlap, are read-only, private or without a reservation, through
    fallocate, holes and truncation, and after a refusal. All comes back when the file goes.
    See Documentation/mm/hugetlbfs_reserv.rst.`,
  needs: {
    tunables: ['vm.nr_hugepages', 'vm.nr_overcommit_hugepages'],
    meminfo: ['Hugepagesize'],
    kernel: '4.3',
  },
  covers: ['vm.nr_hugepages'],

  async run(context) {
    const pool = await idlePool(context);
    const volume = await Volume.prepare(context.machine, pool);
    const script = Object.entries(SCENES).flatMap(([what, scene]) => {
      const file = volume.file();
      const ending = pool.expectUse(`after ${what}, a file that goes must give back all that it has`, 0n, 0n);
      return [file.open, ...scene(pool, file), file.close(), ending];
    });
    await pool.run([pool.resize(MOST_PAGES), volume.mount(), ...script]);
  },
});
