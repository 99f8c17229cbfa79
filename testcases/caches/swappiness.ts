import { type Context, defineTest, type Details, SkipError } from '../../lib/index.ts';
import { mapSmallPages, pagesScanned, RECLAIMED, requireFree, withoutNodeReclaim } from '../support/conditions.ts';
import { memoryNodes, setPolicy } from '../support/nodes.ts';
import { nodesWithRoom } from '../support/room.ts';
import { emptyBatch, openFile, sysfsOf } from './support/disk.ts';
import { isSwapped, readPagemap } from './support/pagemap.ts';
import { hasGenerations } from '../support/generations.ts';
import { shrink } from './support/reclaim.ts';

/** Of each kind. */
const PAGES = 1024n;
/** So few that reclaim is done before it gets desperate and treats both kinds alike, however slow the swap is. */
const WANTED_PAGES = 48n;

interface Reclaimed {
  swapped: bigint;
  dropped: bigint;
}

/** Fills a cgroup with page cache and anonymous memory alike, and has the kernel take a little back. */
async function reclaim(context: Context, disk: string, swappiness: number): Promise<Reclaimed> {
  const { mem, machine } = context;
  const bytes = PAGES * machine.pageBytes;
  const all = { offset: 0n, pages: PAGES };
  // First, as a group of cgroup v1 copies the value when it is made.
  await mem.set('swappiness', swappiness);
  const group = await machine.memoryCgroup();
  const worker = await machine.worker({ cpu: machine.cpus[0], cgroup: group.path });
  // Each node has lists of its own, and the swappiness weighs only what lies on one.
  const nodes = await memoryNodes(machine);
  const [node] = nodes.length > 1 ? await nodesWithRoom(machine, nodes, 4n * bytes) : [];
  if (node !== undefined) await setPolicy(machine, worker, 'MPOL_PREFERRED', [node]);
  const scanned = await pagesScanned(machine);
  const file = await openFile(machine, worker, disk, bytes);
  const address = await mapSmallPages(worker, bytes);
  // Reclaim takes idle page cache first, whatever the swappiness. So the cache is made hot: as young as the rest for
  // the multi-generational LRU, and for the classic one mostly active, by a second read.
  const most = { offset: 0n, pages: (PAGES * 2n) / 3n };
  const heat = (await hasGenerations(context.machine)) ? [file.map(all)] : [file.read(all), file.read(most)];
  await machine.batch([
    file.readAhead(all),
    machine.batch(heat),
    worker.touch(address, bytes),
    worker.write('/proc/self/clear_refs', '1'),
    emptyBatch(machine, worker),
  ]);

  const before = await file.cached(all);
  // The first request is met from what the group has charged in advance.
  for (const pages of [1n, WANTED_PAGES]) await shrink(machine, group, pages);
  const [after, entries] = await machine.batch([
    file.cached(all),
    readPagemap(machine, worker, address, PAGES),
    worker.stop(),
  ]);
  if ((await pagesScanned(machine)) > scanned) throw new SkipError(RECLAIMED);
  return { swapped: BigInt(entries.filter(isSwapped).length), dropped: before - after };
}

function describe(results: Record<number, Reclaimed>): Details {
  const rows = Object.entries(results).map(([value, { swapped, dropped }]): [string, string] => [
    `swappiness=${value}`,
    `${swapped} pages swapped, ${dropped} of page cache dropped`,
  ]);
  return { request: `${WANTED_PAGES} pages from a cgroup with ${PAGES} of each kind`, ...Object.fromEntries(rows) };
}

async function checkBetween(context: Context, disk: string): Promise<void> {
  const { check } = context;
  const promise = 'a higher swappiness must shift reclaim from page cache to swap';
  if (await hasGenerations(context.machine)) {
    return check.skip(promise, 'between its ends, the multi-generational LRU applies swappiness only to refaults');
  }
  const [low, high] = [await reclaim(context, disk, 50), await reclaim(context, disk, 150)];
  // Reclaim goes on while swap is being written, so the shares tell more than the counts.
  const shifted = high.swapped * low.dropped > 2n * low.swapped * high.dropped;
  check.that(promise, shifted, {
    expected: 'at 150, more than twice as many pages swapped for each one dropped as at 50',
    ...describe({ 50: low, 150: high }),
  });
}

export default defineTest({
  name: 'swappiness',
  doc: `vm.swappiness, from 0 to 200, decides whether reclaim drops page cache or swaps.

    A cgroup that holds as much of one as of the other has to shrink. At 0 it swaps nothing, at 200 it mostly swaps,
    and in between the share rises with the value. The test adds swap if the machine has none to spare.
    See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.swappiness'], files: ['/proc/self/pagemap'] },
  covers: ['vm.swappiness'],
  typicalSeconds: 0.4,

  async run(context) {
    const { mem, machine, check } = context;
    const [highest, beyond] = await mem.under({}, [mem.trySet('swappiness', 200), mem.trySet('swappiness', 201)]);
    check.equal('swappiness must refuse a value above 200', beyond.error, 'EINVAL');
    if (machine.atLeast('5.8')) check.equal('swappiness must accept 200', highest.error, undefined);

    await machine.stayOn(machine.cpus[0]!);
    const bytes = PAGES * machine.pageBytes;
    await withoutNodeReclaim(context);
    await requireFree(context, 4n * bytes);
    if ((await mem.meminfo()).bytes('SwapFree') < 4n * bytes) await machine.addSwap(4n * bytes);
    const disk = await machine.diskFile(bytes);
    // A file ends where the test's pages do. A guest's spare disk goes on, and what is read ahead is idle cache.
    if (disk.startsWith('/dev/')) await mem.set(`${sysfsOf(disk)}/queue/read_ahead_kb`, 128, { unlisted: true });

    const never = await reclaim(context, disk, 0);
    const onlyCache = never.swapped === 0n && never.dropped > 0n;
    check.that('swappiness=0 must drop page cache and swap nothing', onlyCache, describe({ 0: never }));

    const promise = 'swappiness=200 must swap more than it drops of the page cache';
    if (highest.error) return check.skip(promise, `the kernel refuses 200 (${highest.error}), as those before 5.8 do`);
    const always = await reclaim(context, disk, 200);
    check.that(promise, always.swapped > always.dropped, describe({ 200: always }));
    await checkBetween(context, disk);
  },
});
