import { type Context, defineTest, formatBytes, type Outcome, type Step, text, type Worker } from '../../lib/index.ts';
import { answers, script, succeeds, type Trial, yields } from '../support/trials.ts';
import { emptyPool } from './support/pool.ts';
import { MFD_HUGETLB, Volume } from './support/volume.ts';

const POOLS = '/sys/kernel/mm/hugepages';
/** Where mmap, shmget and memfd_create take the logarithm of the size. */
const SIZE_SHIFT = 26n;
const PAGES = 2n;

type Entries = (Trial | Step<unknown>)[];

interface Scene extends Context {
  worker: Worker;
  volume: Volume;
  key: number;
  /** In bytes, as all sizes here. */
  sizes: bigint[];
}

const fileOf = (size: bigint, name: string): string => `${POOLS}/hugepages-${size / 1024n}kB/${name}`;
const flagOf = (size: bigint): bigint => BigInt(size.toString(2).length - 1) << SIZE_SHIFT;

/** One of the counters of every pool. Those that `nonZero` leaves out must be 0. */
function counts({ machine, sizes }: Scene, promise: string, name: string, ...nonZero: [bigint, bigint][]): Trial {
  const describe = (pages: bigint[]): string =>
    sizes.map((size, at) => `${pages[at]} of ${formatBytes(size)}`).join(', ');
  const found = machine.batch(sizes.map((size) => machine.number(fileOf(size, name)))).map(describe);
  return yields(promise, found, describe(sizes.map((size) => new Map(nonZero).get(size) ?? 0n)), { file: name });
}

function mapping({ worker }: Scene, size: bigint, pages: bigint, flag = '0'): Step<Outcome> {
  return worker.mmap(pages * size, { flags: `MAP_PRIVATE|MAP_ANONYMOUS|MAP_HUGETLB|${flagOf(size)}|${flag}` });
}

/** The ways to name a size. Each reserves one page, and gives it back. */
function routes(scene: Scene, size: bigint): Record<string, [reserve: Step<unknown>[], release: Step<unknown>[]]> {
  const { worker, volume, key } = scene;
  const anonymous = mapping(scene, size, 1n);
  const segment = worker.call('shmget', key, size, `IPC_CREAT|IPC_EXCL|SHM_HUGETLB|${0o600}|${flagOf(size)}`);
  const through = (fd: Step<Outcome>): [Step<unknown>[], Step<unknown>[]] => {
    const shared = worker.mmap(size, { flags: 'MAP_SHARED', fd });
    return [
      [fd, shared],
      [worker.call('munmap', shared, size), worker.call('close', fd)],
    ];
  };
  const [open, close] = through(
    worker.call('openat', 'AT_FDCWD', text(`${volume.path}/file`), 'O_RDWR|O_CREAT', 0o600),
  );
  return {
    mmap: [[anonymous], [worker.call('munmap', anonymous, size)]],
    shmget: [[segment], [worker.call('shmctl', segment, 'IPC_RMID', 0)]],
    memfd_create: through(worker.call('memfd_create', text('huge'), `${MFD_HUGETLB}|${flagOf(size)}`)),
    "a mount's pagesize": [
      [volume.mount(`pagesize=${size}`), ...open],
      [...close, volume.unmount()],
    ],
  };
}

function usage(scene: Scene, size: bigint, at: string): Entries {
  const { mem, worker, sizes } = scene;
  const whole = mapping(scene, size, PAGES);
  const pooled = mem.meminfo().map((meminfo) => meminfo.bytes('Hugetlb'));
  const refusal = (other: bigint): Trial =>
    answers(
      `${at}, the pool must not serve a mapping of ${formatBytes(other)} pages`,
      'ENOMEM',
      mapping(scene, other, 1n),
    );
  return [
    counts(scene, `${at}, nr_hugepages must grow that pool alone`, 'nr_hugepages', [size, PAGES]),
    yields(`${at}, Hugetlb in /proc/meminfo must count the pool`, pooled, PAGES * size),
    ...sizes.filter((other) => other !== size).map(refusal),
    ...Object.entries(routes(scene, size)).flatMap(([route, [reserve, release]]) => [
      ...reserve,
      counts(scene, `${at}, ${route} must reserve from that pool`, 'resv_hugepages', [size, 1n]),
      ...release,
    ]),
    succeeds(`${at}, the whole pool must be granted`, whole),
    answers(`${at}, one page more must be refused`, 'ENOMEM', mapping(scene, size, 1n)),
    worker.touch(whole, 1),
    counts(scene, `${at}, free_hugepages must leave out a used page`, 'free_hugepages', [size, PAGES - 1n]),
    mem.trySet(fileOf(size, 'nr_hugepages'), 0),
    counts(scene, `${at}, surplus_hugepages must count what outlives a lowering`, 'surplus_hugepages', [size, PAGES]),
    worker.call('munmap', whole, PAGES * size),
    counts(scene, `${at}, the pool must be empty once its pages are released`, 'nr_hugepages'),
  ];
}

/** The files of the default size and those of /proc/sys/vm are two names for the same. */
function aliases({ mem }: Scene, size: bigint): Entries {
  return ['nr_hugepages', 'nr_overcommit_hugepages'].flatMap((name) => [
    mem.trySet(fileOf(size, name), 1),
    yields(`the default size's ${name} must show in vm.${name}`, mem.get(name), '1'),
    mem.trySet(name, 0),
    yields(`vm.${name} must show in the default size's file`, mem.get(fileOf(size, name)), '0'),
  ]);
}

function demotion(scene: Scene, size: bigint, target: bigint, at: string): Entries {
  const { mem, worker } = scene;
  const held = mapping(scene, size, 1n);
  const choose = (value: string): Step<Outcome> => mem.trySet(fileOf(size, 'demote_size'), value);
  return [
    answers(`${at}, demote_size must refuse the pool's own size`, 'EINVAL', choose(`${size / 1024n}kB`)),
    answers(`${at}, demote_size must refuse a size that has no pool`, 'EINVAL', choose('3M')),
    // This puts the smaller pool on record.
    mem.trySet(fileOf(target, 'nr_hugepages'), 0),
    held,
    mem.trySet(fileOf(size, 'demote'), PAGES),
    counts(
      scene,
      `${at}, demote must split only unreserved pages`,
      'nr_hugepages',
      [size, 1n],
      [target, size / target],
    ),
    worker.call('munmap', held, size),
  ];
}

/** Judges the entries only if the kernel could find the pages, which it does not promise. */
async function withPages(scene: Scene, size: bigint, name: string, entries: Entries): Promise<void> {
  const { mem, machine, check } = scene;
  const [path, trials] = [fileOf(size, 'nr_hugepages'), script(entries)];
  const [, found, others, results] = await mem.under({ nr_overcommit_hugepages: 0 }, [
    mem.trySet(path, PAGES),
    machine.number(path),
    mem.meminfo(),
    machine.batch(trials.steps),
  ]);
  if (found < PAGES && others.bytes('Hugetlb') === found * size)
    check.skip(name, `memory is fragmented: the kernel found ${found} of ${PAGES} pages`);
  else trials.judge(check, { [path]: PAGES }, results);
}

export default defineTest({
  name: 'hugetlb_sizes',
  doc: `Each size of huge pages has a pool of its own under /sys/kernel/mm/hugepages, which serves that size alone.

    mmap, shmget, memfd_create and a mount can each name the size, and one that has no pool is refused. The files of the
    default size are those of /proc/sys/vm. \`demote\` splits free pages into smaller ones. A size of which two pages
    would take a quarter of the available memory is tried only with an empty pool.
    See Documentation/admin-guide/mm/hugetlbpage.rst.`,
  needs: { tunables: ['vm.nr_hugepages', 'vm.nr_overcommit_hugepages'], meminfo: ['Hugetlb'], files: [POOLS] },
  covers: ['nr', 'nr_overcommit', 'free', 'resv', 'surplus']
    .map((name) => `${name}_hugepages`)
    .concat('demote', 'demote_size')
    .map((name) => `mm.hugepages.hugepages-*.${name}`),

  async run(context) {
    const { mem, machine, check, log } = context;
    const pool = await emptyPool(context);
    const sizes = (await machine.list(POOLS)).map((name) => BigInt(/\d+/.exec(name)![0]) * 1024n);
    const [volume, key] = [await Volume.prepare(machine, pool), await machine.ipcKey('shm')];
    const scene = { ...context, worker: pool.worker, volume, key, sizes };
    const available = (await mem.meminfo()).bytes('MemAvailable');

    for (const size of sizes) {
      const at = `with pages of ${formatBytes(size)}`;
      if (size !== pool.pageBytes && 4n * PAGES * size > available) {
        log(`no room for ${PAGES} pages of ${formatBytes(size)}`);
        continue;
      }
      const entries = [...usage(scene, size, at), ...(size === pool.pageBytes ? aliases(scene, size) : [])];
      await withPages(scene, size, `${at}, the pool must serve that size alone`, entries);
      const { error, data } = await machine.tryRead(fileOf(size, 'demote_size'));
      if (error) continue;
      const target = BigInt(parseInt(data.toString())) * 1024n;
      await withPages(scene, size, `${at}, demote must split pages`, demotion(scene, size, target, at));
    }
    let unknown = 2n * machine.pageBytes;
    while (sizes.includes(unknown)) unknown *= 2n;
    const { error = 'granted' } = await mapping(scene, unknown, 1n, 'MAP_NORESERVE');
    check.equal('mmap must refuse a size that has no pool', error, 'EINVAL', { size: formatBytes(unknown) });
  },
});
