import { type Context, defineTest, SkipError } from '../../lib/index.ts';
import { requireFree } from '../support/conditions.ts';
import { homes, memoryNodes, ONE_NODE } from '../support/nodes.ts';
import { max, sum } from '../support/numbers.ts';
import { sparePages } from '../support/room.ts';
import { readZones } from '../support/zones.ts';
import { openFile } from './support/disk.ts';
import { holdWriteback, requireNoMemoryCgroup, requireOwnMachine, settle } from './support/flusher.ts';
import { nodeAvailablePages, parseVmstat } from './support/thresholds.ts';

/** Several times what a CPU's counter can lag. */
const THRESHOLD_PAGES = 2000n;
/** Percentages of the dirty threshold. The writer stays below the background threshold, so that nothing is written. */
const [WRITTEN, BACKGROUND, LARGEST_SHARE] = [80n, 95n, 60n];

/** `valueFor` gives the value for a dirty threshold of about THRESHOLD_PAGES, on a machine with so many pages available. */
async function checkShare(
  context: Context,
  disk: string,
  tunable: string,
  valueFor: (available: bigint) => bigint,
): Promise<void> {
  const { mem, machine, check } = context;
  const name = `a node must hold just its share of the dirty pages that ${tunable} allows`;
  const zones = await readZones(machine);
  const availableOn = (node: number): bigint => nodeAvailablePages(zones.filter((zone) => zone.node === node));
  const available = sum((await memoryNodes(machine)).map(availableOn));
  // A node that is all but full turns a writer away by its watermarks.
  const hasRoom = (node: number): boolean => sparePages(zones.filter((zone) => zone.node === node)) >= THRESHOLD_PAGES;
  const [home] = (await homes(machine))
    .filter(({ node }) => hasRoom(node))
    .sort((a, b) => Number(availableOn(a.node) - availableOn(b.node)));
  if (!home || availableOn(home.node) * 100n > available * LARGEST_SHARE)
    return check.skip(
      name,
      `needs a node with a CPU, room, and no more than ${LARGEST_SHARE}% of the available memory`,
    );

  const value = valueFor(available);
  await mem.set(tunable, value);
  const threshold = parseVmstat(await machine.read('/proc/vmstat'))('nr_dirty_threshold');
  await mem.set('dirty_background_bytes', ((threshold * BACKGROUND) / 100n) * machine.pageBytes);
  const pages = (threshold * WRITTEN) / 100n;
  await machine.stayOn(home.cpu);
  const worker = await machine.worker();
  const file = await openFile(machine, worker, disk, machine.pageBytes);
  await settle(context);
  const [, , vmstat] = await machine.batch([
    file.write({ offset: 0n, pages }),
    mem.trySet('stat_refresh', 1),
    machine.read(`/sys/devices/system/node/node${home.node}/vmstat`),
    worker.stop(),
  ]);

  const share = (threshold * availableOn(home.node)) / available;
  const lag = max(0n, ...zones.map(({ slack }) => slack)) / BigInt(machine.onlineCpus);
  // Available memory moves meanwhile, by what the CPUs' lists take and give and by the buffers of the pages.
  const drift = share / 10n;
  check.within(name, parseVmstat(vmstat)('nr_dirty'), share - drift, share + drift + lag, {
    unit: `dirty pages on node ${home.node}, from which ${pages} were written`,
    settings: `${tunable}=${value}`,
    share: `${threshold} pages x ${availableOn(home.node)} available on the node / ${available} on the machine`,
  });
}

export default defineTest({
  name: 'dirty_node_share',
  doc: `Each NUMA node takes its share of the dirty threshold, and a writer's further pages go to the other nodes.

    That holds for vm.dirty_ratio and for vm.dirty_bytes. The test needs a VM, where nobody else writes.
    See node_dirty_limit() in mm/page-writeback.c.`,
  needs: { tunables: ['vm.dirty_ratio', 'vm.dirty_bytes', 'vm.dirty_background_bytes', 'vm.stat_refresh'] },
  covers: ['vm.dirty_ratio', 'vm.dirty_bytes'],

  async run(context) {
    const { machine } = context;
    requireOwnMachine(context);
    if ((await memoryNodes(machine)).length < 2) throw new SkipError(ONE_NODE);
    await requireNoMemoryCgroup(machine);
    const bytes = THRESHOLD_PAGES * machine.pageBytes;
    await requireFree(context, 8n * bytes);
    const disk = await machine.diskFile(bytes);
    await holdWriteback(context, disk);
    await checkShare(context, disk, 'dirty_bytes', () => bytes);
    await checkShare(context, disk, 'dirty_ratio', (available) => (100n * THRESHOLD_PAGES) / available + 1n);
  },
});
