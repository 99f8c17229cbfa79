import { type Context, defineTest, type Outcome, type Step, text } from '../../lib/index.ts';
import { MFD_HUGETLB } from './support/volume.ts';
import { idlePool, type Pool } from './support/pool.ts';

/** A way to huge pages. It gives the call that reserves them, a mapping of them, and what gives them back. */
type Route = (pages: bigint) => { reserving: Step<Outcome>; mapping: Step<Outcome>[]; release: Step<unknown>[] };

async function routesOf({ machine }: Context, { worker, pageBytes }: Pool): Promise<Record<string, Route>> {
  const path = text(`${await machine.mount('hugetlbfs')}/file`);
  const fd = await worker.must('openat', 'AT_FDCWD', path, 'O_RDWR|O_CREAT|O_EXCL', 0o600);
  const memory = await worker.call('memfd_create', text('huge'), MFD_HUGETLB);
  const key = await machine.ipcKey('shm');
  const mapped =
    (flags: string, file = -1n): Route =>
    (pages) => {
      const reserving = worker.mmap(pages * pageBytes, { flags, fd: file });
      const release = [worker.call('munmap', reserving, pages * pageBytes), worker.call('ftruncate', file, 0)];
      return { reserving, mapping: [], release };
    };
  return {
    'a shared mapping': mapped('MAP_SHARED|MAP_ANONYMOUS|MAP_HUGETLB'),
    'a shared mapping of a file': mapped('MAP_SHARED', fd),
    'a private mapping of a file': mapped('MAP_PRIVATE', fd),
    // It came with Linux 4.14.
    ...(!memory.error && { 'a mapping of a memory file': mapped('MAP_SHARED', memory.value) }),
    'a System V segment'(pages) {
      const reserving = worker.call('shmget', key, pages * pageBytes, `IPC_CREAT|IPC_EXCL|SHM_HUGETLB|${0o600}`);
      const address = worker.call('shmat', reserving, 0, 0);
      const release = [worker.call('shmdt', address), worker.call('shmctl', reserving, 'IPC_RMID', 0)];
      return { reserving, mapping: [address], release };
    },
  };
}

/** With one page in the pool, and one surplus page allowed. */
function script(pool: Pool, what: string, route: Route): Step<unknown>[] {
  const [tooLarge, whole] = [route(3n), route(2n)];
  const address = whole.mapping[0] ?? whole.reserving;
  return [
    pool.expect(`${what} must be refused beyond the pool and its surplus`, 'ENOMEM', tooLarge.reserving),
    pool.expectCounts(`${what} must reserve nothing when it is refused`, { total: 1n, free: 1n }),
    ...tooLarge.mapping,
    ...tooLarge.release,
    pool.expect(`${what} must be granted the pool and its surplus`, undefined, whole.reserving, ...whole.mapping),
    pool.expectCounts(`${what} must reserve its pages`, { total: 2n, free: 2n, reserved: 2n, surplus: 1n }),
    pool.touch(address, 1n),
    pool.worker.fork('exit'),
    pool.expectCounts(`${what} must use up one reservation for a page, and lose none to a child`, {
      total: 2n,
      free: 1n,
      reserved: 1n,
      surplus: 1n,
    }),
    ...whole.release,
    pool.settle(2n),
    pool.expectCounts(`${what} must give back its pages and its reservations`, { total: 1n, free: 1n }),
  ];
}

/** Values that turn negative or 0 in a narrower or a signed type. */
function vastSurplus(pool: Pool): Step<unknown>[] {
  return [31n, 32n, 63n].flatMap((bits) => {
    const mapping = pool.map(3n);
    return [
      pool.allowSurplus(2n ** bits),
      pool.expect(`nr_overcommit_hugepages of 2^${bits} must allow surplus pages`, undefined, mapping),
      pool.release(mapping, 3n),
    ];
  });
}

export default defineTest({
  name: 'nr_hugepages_routes',
  doc: `vm.nr_hugepages and vm.nr_overcommit_hugepages bind every way to huge pages alike.

    Shared mappings, files on hugetlbfs, memory files and System V segments get exactly the pool and its surplus. Each reserves its
    pages at once, nothing when it is refused, and gives all back. A vast allowance of surplus pages does not wrap.
    See Documentation/admin-guide/mm/hugetlbpage.rst.`,
  needs: { tunables: ['vm.nr_hugepages', 'vm.nr_overcommit_hugepages'], meminfo: ['Hugepagesize'] },
  covers: ['vm.nr_hugepages', 'vm.nr_overcommit_hugepages'],

  async run(context) {
    const pool = await idlePool(context);
    const routes = Object.entries(await routesOf(context, pool));
    await pool.run([
      pool.resize(1n),
      pool.allowSurplus(1n),
      ...routes.flatMap(([what, route]) => script(pool, what, route)),
      ...vastSurplus(pool),
    ]);
  },
});
