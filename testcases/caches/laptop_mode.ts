import { type Context, defineTest, SkipError } from '../../lib/index.ts';
import { requireFree } from '../support/conditions.ts';
import { cancelRounds, openPage } from './support/dirty-page.ts';
import { openFile } from './support/disk.ts';
import {
  clock,
  holdWriteback,
  PATIENCE_MS,
  requireNoMemoryCgroup,
  requireOwnMachine,
  sectorsWritten,
  settle,
} from './support/flusher.ts';

const [SHORT_SECONDS, LONG_SECONDS] = [1, 86_400];
/** The kernel counts in ticks, and a tick can be late when an emulated CPU stalls. */
const EARLIEST_MS = (SHORT_SECONDS * 1000) / 2;
/** Twice the threshold is beyond it by more than a CPU's counter and a writer's own count can lag. */
const BACKGROUND_PAGES = 300n;

async function checkBackground(context: Context, disk: string): Promise<void> {
  const { mem, machine, check } = context;
  const bytes = BACKGROUND_PAGES * machine.pageBytes;
  await requireFree(context, 4n * bytes);
  await cancelRounds(context, disk);
  await machine.batch([
    mem.set('laptop_mode', LONG_SECONDS),
    mem.set('dirty_bytes', 8n * bytes),
    mem.set('dirty_background_bytes', bytes),
  ]);
  const worker = await machine.worker();
  const file = await openFile(machine, worker, disk, machine.pageBytes);
  // The first page wakes the flusher, which goes by the background threshold in any mode.
  const [before] = await machine.batch([sectorsWritten(machine, disk), file.write({ offset: 0n, pages: 1n })]);
  await settle(context);
  await file.write({ offset: 0n, pages: 2n * BACKGROUND_PAGES });
  await settle(context);
  const [after] = await machine.batch([sectorsWritten(machine, disk), worker.stop()]);
  check.equal('laptop_mode must keep the background threshold from waking the disk', after - before, 0n, {
    unit: `sectors written, with ${2n * BACKGROUND_PAGES} pages dirty and a threshold of ${BACKGROUND_PAGES}`,
  });
}

/** One disk is synced and then left alone, while the other is read. The flush of the first would come first. */
async function checkFlush(context: Context, synced: string, active: string): Promise<void> {
  const { mem, machine, check } = context;
  await mem.set('laptop_mode', SHORT_SECONDS);
  const [dirtySynced, dirtyActive] = [await openPage(context, synced), await openPage(context, active)];
  await (
    await dirtySynced()
  ).readOther;
  await machine.call('sync');
  // A request may be put away only after `sync` has returned, which plans a flush again. The second has nothing to write.
  await settle(context);
  await machine.call('sync');
  await settle(context);

  const [resting, page] = [await dirtySynced(), await dirtyActive()];
  const [start] = await machine.batch([clock(machine), page.readOther]);
  const end = await page.written();
  const details = {
    settings: `laptop_mode=${SHORT_SECONDS}, with periodic writeback off`,
    found: end === undefined ? `still dirty after ${PATIENCE_MS} ms` : `written after ${Math.round(end - start)} ms`,
  };
  check.that('dirty data must be flushed once a read has woken the disk', end !== undefined, details);
  check.that('that flush must wait for laptop_mode seconds', (end ?? Infinity) - start >= EARLIEST_MS, details);
  check.that('sync must call off the flush, so that the disk can sleep', await resting.stays(), {
    scene: 'a disk was read and synced, and then a page of it was dirtied',
  });
  await machine.batch([resting.close, page.close]);
}

export default defineTest({
  name: 'laptop_mode',
  doc: `With vm.laptop_mode, dirty data is written when the disk is awake anyway: that many seconds after its last use.

    The background threshold then starts no writeback, and \`sync\` calls off a flush that is planned. The test needs a
    VM, where nobody else writes. See Documentation/admin-guide/laptops/laptop-mode.rst.`,
  needs: { tunables: ['vm.laptop_mode', 'vm.dirty_bytes', 'vm.dirty_background_bytes', 'vm.stat_refresh'] },
  covers: ['vm.laptop_mode'],
  typicalSeconds: 1.3,

  async run(context) {
    const { machine } = context;
    if (machine.atLeast('7.0')) throw new SkipError('since Linux 7.0 the kernel ignores vm.laptop_mode');
    requireOwnMachine(context);
    await requireNoMemoryCgroup(machine);
    await machine.stayOn(machine.cpus[0]!);
    const disks = [await machine.diskFile(machine.pageBytes), await machine.diskFile(machine.pageBytes)] as const;
    await holdWriteback(context, ...disks);
    await checkBackground(context, disks[0]);
    await checkFlush(context, ...disks);
    // No flush may be left for a later test.
    await settle(context);
    await machine.call('sync');
  },
});
