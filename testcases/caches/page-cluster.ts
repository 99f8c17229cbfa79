import {
  BrokenError,
  type Cgroup,
  type Context,
  defineTest,
  output,
  SkipError,
  type Step,
  text,
  type Worker,
} from '../../lib/index.ts';
import { mapSmallPages, requireFree } from '../support/conditions.ts';
import { max, sum } from '../support/numbers.ts';
import { sysfsOf } from './support/disk.ts';
import { settle } from './support/flusher.ts';
import { shrink } from './support/reclaim.ts';
import { parseVmstat } from './support/thresholds.ts';

/** In rising order, as the window is slow to shrink. */
const ORDERS = [0n, 1n, 2n, 5n];
/** The window doubles with each fault, or halves from what an earlier reader left. So many windows let it settle. */
const [WARMING, MEASURED] = [4n, 6n];
const MOST_PASSES = 20;
const BY_ADDRESS = '/sys/kernel/mm/swap/vma_ra_enabled';

const windowPages = (order: bigint): bigint => 2n ** order;
const stretchPages = (order: bigint, windows: bigint): bigint => windows * max(windowPages(order), 8n);
const PAGES = sum(ORDERS.map((order) => stretchPages(order, WARMING + MEASURED)));

/** Gives a worker with memory that is all in swap, and none of it in the swap cache. */
async function swappedOut(context: Context, group: Cgroup): Promise<[Worker, bigint]> {
  const { mem, machine } = context;
  const bytes = PAGES * machine.pageBytes;
  const worker = await machine.worker({ cgroup: group.path });
  // Its own stack and data must not be swapped in along with them.
  await worker.must('mlockall', 'MCL_CURRENT');
  const address = await mapSmallPages(worker, bytes);
  await machine.batch([worker.touch(address, bytes), worker.must('madvise', address, bytes, 'MADV_PAGEOUT')]);
  for (let pass = 0; pass < MOST_PASSES; pass++) {
    // A page can be freed only once it has been written.
    await settle(context);
    const { data } = await worker.call('mincore', address, bytes, output(Number(PAGES)));
    const left = data.filter((flags) => flags & 1).length;
    if (left === 0) return [worker, address];
    // The CPU that took the disk's interrupt may still hold written pages in a batch. Compaction first empties all.
    if (pass > 0) await mem.trySet('compact_memory', 1);
    await shrink(machine, group, BigInt(left));
  }
  throw new BrokenError(`the test's pages were still in memory after ${MOST_PASSES} passes of reclaim`);
}

async function checkWindows(context: Context, group: Cgroup, swap: string): Promise<void> {
  const { mem, machine, check } = context;
  const [worker, start] = await swappedOut(context, group);
  let address = start;
  const read = (pages: bigint): Step<unknown> => {
    const bytes = pages * machine.pageBytes;
    return worker.touch((address += bytes) - bytes, bytes, 'read');
  };
  for (const order of ORDERS) {
    const pages = stretchPages(order, MEASURED);
    const [, , before, , after] = await mem.under({}, [
      mem.set('page-cluster', order),
      read(stretchPages(order, WARMING)),
      machine.read('/proc/vmstat').map(parseVmstat),
      read(pages),
      machine.read('/proc/vmstat').map(parseVmstat),
    ]);
    const ahead = after('swap_ra') - before('swap_ra');
    const misses = pages - (after('swap_ra_hit') - before('swap_ra_hit'));
    const window = windowPages(order);
    check.that(
      `with ${swap}, page-cluster=${order} must ${order ? `read up to ${window} pages at once` : 'read nothing ahead'}`,
      ahead <= misses * (window - 1n) && 2n * (ahead + misses) > misses * window,
      {
        expected: `on average more than ${window / 2n} and at most ${window} pages for each read`,
        found: `${pages} pages in a row took ${misses} reads, which brought ${ahead} pages more`,
      },
    );
  }
  await worker.stop();
}

/** The kernel asks a disk whether it rotates when it is taken into use. */
function retype({ machine }: Context, disks: string[], kinds: string[]): Step<unknown> {
  return machine.batch(
    disks.flatMap((disk, at) => [
      machine.must('swapoff', text(disk)),
      machine.write(`${sysfsOf(disk)}/queue/rotational`, kinds[at]!),
      machine.must('swapon', text(disk), 0),
    ]),
  );
}

export default defineTest({
  name: 'page-cluster',
  doc: `A fault on swapped memory reads up to 2 to the power of vm.page-cluster pages at once, and 0 reads none ahead.

    The kernel takes the neighbours on a rotating disk, and those in the address space on a solid one. The test tries
    both, and needs a VM, where nobody else swaps. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.page-cluster', 'vm.swappiness', 'vm.stat_refresh'], files: [BY_ADDRESS], kernel: '5.4' },
  covers: ['vm.page-cluster'],
  typicalSeconds: 0.6,

  async run(context) {
    const { mem, machine } = context;
    if (machine.kind !== 'vm') throw new SkipError('other programs would share the counts of swap, so it needs a VM');
    await mem.set('swappiness', 100);
    const group = await machine.memoryCgroup();
    await machine.stayOn(machine.cpus[0]!);
    const bytes = PAGES * machine.pageBytes;
    await requireFree(context, 4n * bytes);
    if ((await mem.meminfo()).bytes('SwapFree') < 16n * bytes) await machine.addSwap(16n * bytes);

    await mem.set(BY_ADDRESS, 'false', { unlisted: true });
    await checkWindows(context, group, 'a rotating disk');

    await mem.set(BY_ADDRESS, 'true', { unlisted: true });
    const disks = (await machine.read('/proc/swaps')).match(/^\/dev\/\S+/gm) ?? [];
    const kinds = await machine.batch(disks.map((disk) => machine.read(`${sysfsOf(disk)}/queue/rotational`)));
    await retype(
      context,
      disks,
      disks.map(() => '0'),
    );
    try {
      await checkWindows(context, group, 'a solid disk');
    } finally {
      await retype(context, disks, [...kinds]);
    }
  },
});
