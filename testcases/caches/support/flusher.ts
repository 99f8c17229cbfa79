// Watches and holds back the writeback of a VM's spare disk. Dirty pages are counted for the whole machine.
import { BrokenError, type Context, type Machine, output, SkipError, type Step } from '../../../lib/index.ts';
import { setWherePresent, withoutNodeReclaim } from '../../support/conditions.ts';
import { parseVmstat } from './thresholds.ts';

const CLOCK_MONOTONIC = 1;
const POLL_MS = 2;
const IDLE_PATIENCE_MS = 10_000;

export function requireOwnMachine({ machine }: Context): void {
  if (machine.kind !== 'vm') throw new SkipError('other writers would share the dirty thresholds, so it needs a VM');
}

/** Leaves the kernel no reason to write the disk's dirty pages. */
export async function holdWriteback(context: Context, disk: string): Promise<void> {
  const { mem, machine } = context;
  await machine.call('sync');
  await mem.set('dirty_writeback_centisecs', 0);
  await mem.set('dirty_ratio', 90);
  await mem.set('dirty_background_ratio', 80);
  await setWherePresent(context, { laptop_mode: 0 });
  await withoutNodeReclaim(context);
  // A disk earns its share of the thresholds by writing. A new one has none, and is flushed whenever the flusher looks.
  await mem.set(`/sys/block/${disk.replace('/dev/', '')}/bdi/min_ratio`, 99, { unlisted: true });
}

/** The pages that are dirty, and those that have been written since boot. */
export function pageCounts({ mem, machine }: Context): Step<{ dirty: bigint; written: bigint }> {
  return machine.batch([mem.trySet('stat_refresh', 1), machine.read('/proc/vmstat')]).map(([, content]) => {
    const vmstat = parseVmstat(content);
    return { dirty: vmstat('nr_dirty'), written: vmstat('nr_written') };
  });
}

/** The machine's clock in milliseconds. */
export function clock(machine: Machine): Step<number> {
  return machine.call('clock_gettime', CLOCK_MONOTONIC, output(16)).map(({ data }) => {
    const [seconds, nanoseconds] = machine.readLongs(data);
    return Number(seconds) * 1e3 + Number(nanoseconds) / 1e6;
  });
}

/** Gives the time at which the condition was first seen to hold, or undefined once the patience has run out. */
export async function waitFor(machine: Machine, holds: Step<boolean>, patienceMs: number): Promise<number | undefined> {
  for (let start: number | undefined; ;) {
    const [, before, held, after] = await machine.batch([
      machine.sleep(POLL_MS),
      clock(machine),
      holds,
      clock(machine),
    ]);
    if (held) return after;
    if (before - (start ??= before) > patienceMs) return undefined;
  }
}

/** Waits until only the helper runs and no write is under way: a flusher that was woken has then done its work. */
export async function settle({ mem, machine }: Context): Promise<void> {
  const idle = machine
    .batch([machine.read('/proc/stat'), mem.trySet('stat_refresh', 1), mem.meminfo()])
    .map(([stat, , meminfo]) => /^procs_running 1\nprocs_blocked 0$/m.test(stat) && meminfo.get('Writeback') === 0n);
  if ((await waitFor(machine, idle, IDLE_PATIENCE_MS)) === undefined) {
    throw new BrokenError(`the machine did not fall idle within ${IDLE_PATIENCE_MS / 1000} s`);
  }
}
