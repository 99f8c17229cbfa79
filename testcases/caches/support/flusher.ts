// Watches and holds back the writeback of a VM's spare disk. Dirty pages are counted for the whole machine.
import { BrokenError, type Context, type Machine, output, SkipError, type Step } from '../../../lib/index.ts';
import { setWherePresent, withoutNodeReclaim } from '../../support/conditions.ts';
import { sysfsOf } from './disk.ts';
import { parseVmstat } from './thresholds.ts';

const CLOCK_MONOTONIC = 1;
const POLL_MS = 2;
/** For what a healthy kernel does at once, and a wrong one never. */
export const PATIENCE_MS = 10_000;

export function requireOwnMachine({ machine }: Context): void {
  if (machine.kind !== 'vm') throw new SkipError('other writers would share the dirty thresholds, so it needs a VM');
}

/** Leaves the kernel no reason to write the disks' dirty pages. */
export async function holdWriteback(context: Context, ...disks: string[]): Promise<void> {
  const { mem, machine } = context;
  await machine.call('sync');
  await mem.set('dirty_writeback_centisecs', 0);
  await mem.set('dirty_ratio', 90);
  await mem.set('dirty_background_ratio', 80);
  await setWherePresent(context, { laptop_mode: 0 });
  await withoutNodeReclaim(context);
  // A disk earns its share of the thresholds by writing. A new one has none, and is flushed whenever the flusher looks.
  for (const disk of disks)
    await mem.set(`${sysfsOf(disk)}/bdi/min_ratio`, Math.floor(99 / disks.length), { unlisted: true });
}

/** The pages that are dirty, and those that have been written since boot. */
export function pageCounts({ mem, machine }: Context): Step<{ dirty: bigint; written: bigint }> {
  return machine.batch([mem.trySet('stat_refresh', 1), machine.read('/proc/vmstat')]).map(([, content]) => {
    const vmstat = parseVmstat(content);
    return { dirty: vmstat('nr_dirty'), written: vmstat('nr_written') };
  });
}

/** The sectors that have been written to a guest's disk since boot. */
export function sectorsWritten(machine: Machine, disk: string): Step<bigint> {
  return machine.read(`${sysfsOf(disk)}/stat`).map((stat) => BigInt(stat.trim().split(/ +/)[6]!));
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
      machine.sleep(start === undefined ? 0 : POLL_MS),
      clock(machine),
      holds,
      clock(machine),
    ]);
    if (held) return after;
    if (before - (start ??= before) > patienceMs) return undefined;
  }
}

/** Waits until only the helper runs and no write is under way, and says whether that came about. */
export async function fallsIdle({ mem, machine }: Context, patienceMs = PATIENCE_MS): Promise<boolean> {
  const idle = machine
    .batch([
      // A thread that was woken for another CPU counts as running only once that CPU has taken notice. This makes it.
      mem.trySet('stat_refresh', 1),
      machine.sleep(POLL_MS),
      machine.read('/proc/stat'),
      mem.trySet('stat_refresh', 1),
      mem.meminfo(),
    ])
    .map(
      ([, , stat, , meminfo]) => /^procs_running 1\nprocs_blocked 0$/m.test(stat) && meminfo.get('Writeback') === 0n,
    );
  return (await waitFor(machine, idle, patienceMs)) !== undefined;
}

/** Once the machine is idle, a flusher that was woken has done its work. */
export async function settle(context: Context): Promise<void> {
  if (!(await fallsIdle(context)))
    throw new BrokenError(`the machine did not fall idle within ${PATIENCE_MS / 1000} s`);
}

/** A memory cgroup has thresholds of its own, scaled to its size, and a disk stays with the group that first wrote it. */
export async function requireNoMemoryCgroup(machine: Machine): Promise<void> {
  const [, group] = /^0::(\/.+)/m.exec((await machine.tryRead('/proc/self/cgroup')).data.toString()) ?? [];
  if (group && (await machine.exists(`${await machine.mount('cgroup2')}${group}/memory.max`)))
    throw new SkipError(`the memory cgroup ${group} has dirty thresholds of its own: start tunecheck outside it`);
}
