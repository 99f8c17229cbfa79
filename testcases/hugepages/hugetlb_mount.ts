import { defineTest, type Outcome, type Step } from '../../lib/index.ts';
import { idlePool, MOST_PAGES, type Pool } from './support/pool.ts';
import { type HugeFile, Volume } from './support/volume.ts';

type Script = Step<unknown>[];

const LOOSE = 'MAP_SHARED|MAP_NORESERVE';

/** The pool has more than the mount may take, which is two pages and not quite a third. */
function size(pool: Pool, volume: Volume): Script {
  const [file, other] = [volume.file(), volume.file()];
  const [tooLarge, whole] = [file.map(0n, 3n), file.map(0n, 2n)];
  const [shared, own, loose] = [other.map(0n, 1n), other.map(0n, 1n, 'MAP_PRIVATE'), other.map(0n, 2n, LOOSE)];
  const room = (promise: string, free: number): Step<unknown> =>
    pool.expectValue(promise, volume.room(), `${free} of 2 pages free`);
  return [
    volume.mount(`size=${3n * pool.pageBytes - 1n}`),
    file.open,
    other.open,
    room('size must be rounded down to whole huge pages', 2),
    pool.expectUse('size must reserve nothing', 0n, 0n),
    pool.expect('a mapping of one page more than size must be refused', 'ENOMEM', tooLarge),
    pool.unmap(tooLarge, 3n),
    pool.expect('a mapping of exactly size must be usable', undefined, whole, pool.touch(whole, 1n)),
    room('used and reserved pages must both count against size', 0),
    pool.expect('size must bind all files together, in shared and private mappings', 'ENOMEM', shared, own),
    loose,
    pool.expect('size must bind a page fault without a reservation', 'EFAULT', pool.touch(loose, 0n)),
    pool.expect('size must bind fallocate', 'ENOSPC', other.allocate(0n, 1n)),
    pool.expectUse('what size refuses must take nothing from the pool', 1n, 1n),
    file.punch(1n, 1n),
    room('a page that is freed must be free in the mount', 1),
    pool.expect('a page that one file freed must serve another', undefined, pool.touch(loose, 0n)),
    pool.expect('a page without a reservation must count against size', 'EFAULT', pool.touch(loose, 1n)),
    ...[shared, own].map((mapping) => pool.unmap(mapping, 1n)),
    ...[whole, loose].map((mapping) => pool.unmap(mapping, 2n)),
    file.close(),
    other.close(),
    room('files that go must give all their room back', 2),
    volume.unmount(),
  ];
}

/** The mount has room, and the pool has none. */
function poolRefusals(pool: Pool, volume: Volume): Script {
  const ways: Record<string, (file: HugeFile) => [error: string, ...steps: Step<Outcome>[]]> = {
    'a shared mapping': (file) => ['ENOMEM', file.map(0n, 1n)],
    'a private mapping': (file) => ['ENOMEM', file.map(0n, 1n, 'MAP_PRIVATE')],
    fallocate: (file) => ['ENOSPC', file.allocate(0n, 1n)],
    'a page fault'(file) {
      const mapping = file.map(0n, 1n, LOOSE);
      return ['EFAULT', mapping, pool.touch(mapping, 0n)];
    },
  };
  const rest = pool.map(MOST_PAGES);
  const script = Object.entries(ways).flatMap(([what, way]) => {
    const file = volume.file();
    const [error, ...steps] = way(file);
    return [
      volume.mount(`size=${2n * pool.pageBytes}`),
      file.open,
      ...steps.slice(0, -1),
      pool.expect(`size must not give ${what} a page that the pool lacks`, error, steps.at(-1)!),
      pool.expectValue(`${what} that the pool refuses must cost the mount no room`, volume.room(), '2 of 2 pages free'),
      file.close(),
      volume.unmount(),
    ];
  });
  return [rest, ...script, pool.unmap(rest, MOST_PAGES)];
}

function spellings(pool: Pool, volume: Volume): Script {
  const sizes: [what: string, option: string, pages: bigint][] = [
    ['0', '0', 0n],
    ['kilobytes', `${(3n * pool.pageBytes) / 1024n}k`, 3n],
    ['gigabytes', '5G', (5n << 30n) / pool.pageBytes],
    ['a percentage of the pool', '70%', ((pool.base + MOST_PAGES) * 70n) / 100n],
  ];
  const bad = ['size=junk', 'size=G', 'size=-1', 'min_size=G', 'nr_inodes=K', 'pagesize=3M', 'no_such_option=1'];
  return [
    ...sizes.flatMap(([what, option, pages]) => [
      volume.mount(`size=${option}`),
      pool.expectValue(`size must take ${what}`, volume.room(), `${pages} of ${pages} pages free`, { option }),
      volume.unmount(),
    ]),
    ...bad.flatMap((option) => [
      pool.expect(`${option} must be refused`, 'EINVAL', volume.mount(option)),
      volume.unmount(),
    ]),
  ];
}

/** The mount's own folder takes one. */
function inodes(pool: Pool, volume: Volume): Script {
  const files = [volume.file(), volume.file(), volume.file(), volume.file()] as const;
  return [
    volume.mount('nr_inodes=3'),
    pool.expect('nr_inodes must allow that many inodes', undefined, files[0].open, files[1].open),
    pool.expect('nr_inodes must refuse one more', 'ENOSPC', files[2].open),
    files[0].close(),
    pool.expect('a file that goes must give its inode back', undefined, files[3].open),
    ...files.slice(1).map((file) => file.close()),
    volume.unmount(),
  ];
}

export default defineTest({
  name: 'hugetlb_mount',
  doc: `A mount of hugetlbfs holds exactly as many huge pages as its \`size\` says, and as many files as \`nr_inodes\`.

    The size binds mappings, page faults and fallocate in all files together. It is given in bytes or as a share of the
    pool, and rounded down. What is freed or refused leaves the room as it was.
    See Documentation/admin-guide/mm/hugetlbpage.rst.`,
  needs: {
    tunables: ['vm.nr_hugepages', 'vm.nr_overcommit_hugepages'],
    meminfo: ['Hugepagesize'],
    kernel: '4.3',
  },

  async run(context) {
    const pool = await idlePool(context);
    const volume = await Volume.prepare(context.machine, pool);
    const script = [size, spellings, inodes, poolRefusals].flatMap((scene) => scene(pool, volume));
    await pool.run([pool.resize(MOST_PAGES), ...script]);
  },
});
