import { type Context, defineTest, formatBytes, type Settings } from '../../lib/index.ts';
import { requireFree } from '../support/conditions.ts';
import { openFile } from './support/disk.ts';
import { holdWriteback, pageCounts, requireNoMemoryCgroup, requireOwnMachine, settle } from './support/flusher.ts';

/** A quarter of it is more than a CPU's counter (125 pages at most) and a writer's own count can lag. */
const THRESHOLD_PAGES = 800n;

/** Dirties three quarters of a threshold, and then five. */
async function checkStart(context: Context, disk: string, name: string, settings: Settings): Promise<void> {
  const { mem, machine, check } = context;
  for (const [tunable, value] of Object.entries(settings)) await mem.set(tunable, value);
  const quarter = THRESHOLD_PAGES / 4n;
  const worker = await machine.worker({ cpu: machine.cpus[0] });
  const file = await openFile(machine, worker, disk, machine.pageBytes);
  await settle(context);
  const start = await pageCounts(context);

  async function dirty(from: bigint, to: bigint): Promise<{ written: bigint; details: Record<string, string> }> {
    await file.write({ offset: from * machine.pageBytes, pages: to - from });
    await settle(context);
    const now = await pageCounts(context);
    const written = now.written - start.written;
    const threshold = `${THRESHOLD_PAGES} pages (${formatBytes(THRESHOLD_PAGES * machine.pageBytes)})`;
    return {
      written,
      details: { threshold, found: `of ${to} pages, ${written} were written and ${now.dirty} are dirty` },
    };
  }
  const below = await dirty(0n, 3n * quarter);
  check.that(`writeback must not start below ${name}`, below.written === 0n, below.details);
  const above = await dirty(3n * quarter, 5n * quarter);
  check.that(`writeback must start above ${name}`, above.written > 0n, above.details);
  await worker.stop();
}

export default defineTest({
  name: 'dirty_writeback_start',
  doc: `Writeback starts once dirty pages pass vm.dirty_background_bytes or vm.dirty_bytes, and not before.

    To see the writer itself start it at the dirty threshold, the test turns background writeback off with
    vm.laptop_mode. It needs a VM, where nobody else writes. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.dirty_background_bytes', 'vm.dirty_bytes', 'vm.stat_refresh'], files: ['/proc/vmstat'] },
  covers: ['vm.dirty_background_bytes', 'vm.dirty_bytes'],

  async run(context) {
    const { machine } = context;
    requireOwnMachine(context);
    await requireNoMemoryCgroup(machine);
    const bytes = THRESHOLD_PAGES * machine.pageBytes;
    await requireFree(context, 2n * bytes);
    const disk = await machine.diskFile(2n * bytes);
    await holdWriteback(context, disk);

    await checkStart(context, disk, 'dirty_background_bytes', {
      dirty_bytes: 8n * bytes,
      dirty_background_bytes: bytes,
    });
    // A writer steps in halfway between the two thresholds, so they are put side by side.
    const settings = { dirty_bytes: bytes, dirty_background_bytes: bytes - machine.pageBytes };
    // Its value is the delay of a flush, which must not come in a later test.
    const quiet: Settings = (await machine.exists('/proc/sys/vm/laptop_mode')) ? { laptop_mode: 86_400 } : {};
    await checkStart(context, disk, 'dirty_bytes', { ...settings, ...quiet });
  },
});
