import { type Context, defineTest, type Step } from '../../lib/index.ts';
import { destructive } from '../support/bystanders.ts';
import { idlePool, MOST_PAGES, type Pool } from './support/pool.ts';
import { Volume } from './support/volume.ts';

type Script = Step<unknown>[];

/** The mount keeps two pages. */
function keeping(pool: Pool, volume: Volume, when: string, options: string): Script {
  const file = volume.file();
  const [tooLarge, rest] = [pool.map(MOST_PAGES - 1n), pool.map(MOST_PAGES - 2n)];
  const [within, beyond] = [file.map(0n, 2n), file.map(0n, 3n)];
  return [
    volume.mount(options),
    file.open,
    pool.expectUse(`${when}, a mount must reserve min_size`, 0n, 2n),
    pool.expect(`${when}, others must not get the mount's pages`, 'ENOMEM', tooLarge),
    pool.unmap(tooLarge, MOST_PAGES - 1n),
    rest,
    pool.expect(`${when}, min_size must be usable when the pool is spent`, undefined, within, pool.touch(within, 0n)),
    pool.unmap(rest, MOST_PAGES - 2n),
    pool.expectUse(`${when}, a file must take the mount's reservations first`, 1n, 1n),
    beyond,
    pool.expectUse(`${when}, a file must reserve what it needs beyond min_size`, 1n, 2n),
    pool.unmap(within, 2n),
    pool.unmap(beyond, 3n),
    file.close(),
    pool.expectUse(`${when}, a mount that is empty again must reserve min_size again`, 0n, 2n),
    volume.unmount(),
    pool.expectUse(`${when}, unmounting must end the reservation`, 0n, 0n),
  ];
}

function bounds(pool: Pool, volume: Volume): Script {
  const bytes = (pages: bigint): bigint => pages * pool.pageBytes;
  const mounts: [promise: string, error: string | undefined, options: string][] = [
    ['min_size must take the whole pool', undefined, `min_size=${bytes(MOST_PAGES)}`],
    ['min_size must be refused beyond the pool', 'ENOMEM', `min_size=${bytes(MOST_PAGES + 1n)}`],
    ['min_size must be allowed to equal size', undefined, `min_size=${bytes(2n)},size=${bytes(2n)}`],
    ['min_size must be refused above size', 'EINVAL', `min_size=${bytes(2n)},size=${bytes(1n)}`],
  ];
  return [
    ...mounts.flatMap(([promise, error, options]) => [
      pool.expect(promise, error, volume.mount(options)),
      volume.unmount(),
    ]),
    pool.expectUse('mounts that were refused or never used must leave no reservation', 0n, 0n),
  ];
}

/** The ways on which the books of the mount and of the pool can part for good. Each mount keeps two pages. */
function hazards(pool: Pool, volume: Volume): Record<string, Script> {
  const [file, other] = [volume.file(), volume.file()];
  const loose = file.map(0n, 1n, 'MAP_PRIVATE|MAP_NORESERVE');
  const [first, tooLarge] = [other.map(0n, 1n), other.map(1n, 2n * MOST_PAGES)];
  return {
    'a private page without a reservation': [
      file.open,
      loose,
      pool.touch(loose, 0n),
      pool.unmap(loose, 1n),
      file.close(),
    ],
    'a refused mapping beside a granted one': [
      ...[other.open, first, tooLarge],
      ...[pool.unmap(first, 1n), pool.unmap(tooLarge, 2n * MOST_PAGES), other.close()],
    ],
  };
}

function checkHazard(context: Context, pool: Pool, volume: Volume, promise: string, script: Script): Step<unknown> {
  const { mem, machine } = context;
  const reserved = (): Step<bigint> => mem.meminfo().map((meminfo) => meminfo.get('HugePages_Rsvd'));
  const visit = machine.batch([volume.mount(`min_size=${2n * pool.pageBytes}`), ...script, volume.unmount()]);
  const change = machine.batch([reserved(), visit, reserved()]).map(([from, , to]) => BigInt.asIntN(64, to - from));
  return pool.expectValue(promise, change, 0n, { unit: 'pages by which HugePages_Rsvd differs after unmounting' });
}

export default defineTest({
  name: 'hugetlb_min_size',
  doc: `A mount of hugetlbfs keeps \`min_size\` of the pool for its own files, from mounting to unmounting.

    Its files use those pages first, and give them back to the mount. The mount is refused if the pool cannot spare them.
    Ways on which a faulty kernel miscounts until the next boot are tried only in a VM or with \`--disposable\`.
    See Documentation/admin-guide/mm/hugetlbpage.rst.`,
  needs: {
    tunables: ['vm.nr_hugepages', 'vm.nr_overcommit_hugepages'],
    meminfo: ['Hugepagesize'],
    kernel: '4.7',
  },

  async run(context) {
    const { mem, machine, check } = context;
    const pool = await idlePool(context);
    const volume = await Volume.prepare(machine, pool);
    const least = `min_size=${2n * pool.pageBytes}`;
    const risky = Object.entries(hazards(pool, volume)).flatMap(([what, script]) => {
      const promise = `after ${what}, unmounting must end exactly the mount's reservations`;
      if (machine.disposable) return [checkHazard(context, pool, volume, promise, script)];
      check.skip(promise, destructive("could spoil the pool's counts until the next boot"));
      return [];
    });
    await pool.run([
      pool.resize(MOST_PAGES),
      ...keeping(pool, volume, 'without size', least),
      ...keeping(pool, volume, 'with size', `${least},size=${3n * pool.pageBytes}`),
      ...bounds(pool, volume),
      ...risky,
    ]);
    if (machine.disposable && (await mem.read_meminfo('HugePages_Rsvd')) !== 0n) await machine.reboot();
  },
});
