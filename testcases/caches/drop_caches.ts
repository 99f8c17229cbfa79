import { type Context, defineTest, type Step, type Worker } from '../../lib/index.ts';
import { requireDisruptive } from '../support/bystanders.ts';
import { pagesScanned, RECLAIMED, setWherePresent, withoutNodeReclaim } from '../support/conditions.ts';
import { cachedFolder, countSurvivors, ENTRIES, PASSES, STRAGGLERS } from './support/dentries.ts';
import { emptyBatch, type OpenFile, openFile, type Range } from './support/disk.ts';
import { holdWriteback } from './support/flusher.ts';

const PAGES = 16n;
/** Ranges lie this far apart, so that no large folio spans two. */
const STRIDE_BYTES = 2n * 2n ** 20n;
const RANGES = 4n;

interface Caches {
  worker: Worker;
  disk: OpenFile;
  tmpfs: OpenFile;
  listFolder: () => Step<bigint[]>;
}

function range(index: bigint): Range {
  return { offset: index * STRIDE_BYTES, pages: PAGES };
}

async function checkValue(context: Context, value: bigint, { worker, disk, tmpfs, listFolder }: Caches): Promise<void> {
  const { mem, machine, check } = context;
  const first = (value - 1n) * RANGES;
  const [read, synced, mapped, dirty] = [range(first), range(first + 1n), range(first + 2n), range(first + 3n)];
  const stamp = crypto.getRandomValues(Buffer.alloc(16));
  const drop = (): Step<unknown> => mem.trySet('drop_caches', value);
  const census = (): Step<readonly bigint[]> =>
    machine.batch([...[read, synced, mapped, dirty].map((pages) => disk.cached(pages)), tmpfs.cached(range(0n))]);

  const scanned = await pagesScanned(machine);
  const [, entriesBefore, before, , after, , entriesAfter, stamped] = await machine.batch([
    machine.batch([
      disk.read(read),
      disk.write(synced),
      disk.sync(),
      disk.map(mapped),
      disk.write(dirty, stamp),
      tmpfs.write(range(0n), stamp),
      emptyBatch(machine, worker),
    ]),
    listFolder(),
    census(),
    drop(),
    census(),
    machine.batch(Array.from({ length: PASSES - 1 }, drop)),
    listFolder(),
    machine.batch([disk.stamped(dirty, stamp), tmpfs.stamped(range(0n), stamp)]),
  ]);

  if ((await pagesScanned(machine)) > scanned)
    return check.skip(`drop_caches=${value} must drop just its own kind`, RECLAIMED);

  function checkPages(verb: 'drop' | 'keep', what: string, index: number): void {
    const promise = `drop_caches=${value} must ${verb} ${what}`;
    const details = { unit: 'pages still cached', before: `${before[index]} of ${PAGES}` };
    if (before[index] !== PAGES) check.skip(promise, 'could not measure: the pages did not stay cached', details);
    else check.equal(promise, after[index], verb === 'drop' ? 0n : PAGES, details);
  }
  checkPages(value & 1n ? 'drop' : 'keep', 'pages that were read', 0);
  checkPages(value & 1n ? 'drop' : 'keep', 'pages that were written and synced', 1);
  checkPages('keep', 'mapped pages', 2);
  if (machine.kind === 'vm') checkPages('keep', 'dirty pages', 3);
  else check.skip(`drop_caches=${value} must keep dirty pages`, 'outside a VM they may be written back at any time');
  checkPages('keep', 'the pages of tmpfs', 4);
  check.equal(`drop_caches=${value} must lose no data`, stamped, [PAGES, PAGES], {
    unit: 'pages that hold what was written: unsynced on the disk, and in tmpfs',
  });
  const [least, most] = value & 2n ? [0n, STRAGGLERS] : [BigInt(ENTRIES), BigInt(ENTRIES)];
  check.within(
    `drop_caches=${value} must ${value & 2n ? 'drop' : 'keep'} unused dentries and inodes`,
    countSurvivors(entriesBefore, entriesAfter),
    least,
    most,
    { unit: `entries of ${ENTRIES} still cached after ${PASSES} writes` },
  );
}

export default defineTest({
  name: 'drop_caches',
  doc: `vm.drop_caches frees clean page cache (1), unused dentries and inodes (2) or both (3), and nothing else.

    Dirty pages, mapped pages and tmpfs stay, and no data is lost. Outside a VM the test needs \`--allow-disruptive\`,
    as every program must read its files again afterwards. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.drop_caches', 'vm.vfs_cache_pressure'] },
  covers: ['vm.drop_caches'],

  async run(context) {
    const { mem, machine } = context;
    requireDisruptive(context, "empties the whole machine's caches");
    await machine.stayOn(machine.cpus[0]!);
    const bytes = 3n * RANGES * STRIDE_BYTES;
    const path = await machine.diskFile(bytes);
    if (machine.kind === 'vm') await holdWriteback(context, path);
    await mem.set('vfs_cache_pressure', 100);
    await withoutNodeReclaim(context);
    // A page that compaction is moving cannot be dropped.
    await setWherePresent(context, { compaction_proactiveness: 0 });

    const worker = await machine.worker({ cpu: machine.cpus[0] });
    const caches = {
      worker,
      disk: await openFile(machine, worker, path, bytes),
      tmpfs: await openFile(machine, worker, `${await machine.mount('tmpfs')}/file`, STRIDE_BYTES),
      listFolder: await cachedFolder(machine),
    };
    for (const value of [1n, 2n, 3n]) await checkValue(context, value, caches);
  },
});
