import { defineTest, output, SkipError, type Step, type Worker } from '../../lib/index.ts';
import { MPOL } from '../support/mempolicy.ts';
import type { Home } from '../support/nodes.ts';
import { checkIntact, type Region } from '../support/regions.ts';
import { apply, checkOn, DATA, mapPages, placesOf, type Scene, twoHomes, use } from './support/scene.ts';

const TUNABLE = 'kernel.numa_balancing';
/** The kernel first looks after a second of a process's CPU time, and takes some more looks to decide. */
const PATIENCE_MS = 20_000n;
const CYCLES = 2000;

/** Shortens the kernel's waits where it lets one: through debugfs, and before Linux 5.13 through sysctls. */
async function hurry({ mem, machine }: Scene): Promise<void> {
  const old = '/proc/sys/kernel/numa_balancing_';
  const debugfs = (): Promise<string> =>
    machine.mount('debugfs').catch((error: unknown) => {
      if (error instanceof SkipError) return '';
      throw error;
    });
  const prefix = (await machine.exists(`${old}scan_delay_ms`)) ? old : `${await debugfs()}/sched/numa_balancing/`;
  for (const path of ['scan_delay_ms', 'scan_period_min_ms'].map((name) => prefix + name))
    if (!(await machine.tryRead(path)).error) await mem.trySet(path, 100, { unlisted: true });
}

function cpuTimeMs({ machine }: Scene, worker: Worker): Step<bigint> {
  return worker.call('clock_gettime', 'CLOCK_PROCESS_CPUTIME_ID', output(16)).map(({ data }) => {
    const [seconds = 0n, nanoseconds = 0n] = machine.readLongs(data);
    return seconds * 1000n + nanoseconds / 1_000_000n;
  });
}

/** A new process on one node, with two regions on the other: one that may follow it, and one that is bound there. */
async function stranded(scene: Scene, { cpu }: Home, far: number): Promise<{ free: Region; bound: Region }> {
  const worker = await scene.machine.worker({ cpu });
  const [free, bound] = [await mapPages(scene, worker), await mapPages(scene, worker)];
  for (const region of [free, bound]) {
    await apply(scene, 'MPOL_BIND', region, [MPOL.BIND, [far]]);
    await use(scene, region);
  }
  for (const target of [free, worker]) await apply(scene, 'MPOL_DEFAULT', target, [MPOL.DEFAULT, []]);
  return { free, bound };
}

/** Reads both regions until the first is on `node`, or the process has had so much CPU time. Gives the time taken. */
async function work(scene: Scene, free: Region, bound: Region, node: number, mostMs: bigint): Promise<bigint> {
  const { worker } = free;
  const start = await cpuTimeMs(scene, worker);
  const reads = (times: number): Step<unknown> =>
    worker.op([
      'cycle',
      times,
      'touch',
      free.address,
      free.bytes,
      'read',
      '|',
      'touch',
      bound.address,
      bound.bytes,
      'read',
    ]);
  for (;;) {
    const [, places, now] = await scene.machine.batch([reads(CYCLES), placesOf(scene, free), cpuTimeMs(scene, worker)]);
    if (places.every((each) => each === node) || now - start >= mostMs) return now - start;
  }
}

export default defineTest({
  name: 'numa_balancing',
  doc: `Under kernel.numa_balancing=1, pages move to the node of the process that uses them, and under 0 they stay.

    Pages that a policy binds to their node stay under both. A change applies to a process that is running.`,
  needs: { tunables: [TUNABLE], disruptive: true },
  covers: [TUNABLE],
  timeoutSeconds: 180,
  typicalSeconds: 2,

  async run(context) {
    const { mem, machine, check } = context;
    const [home, { node: far }] = await twoHomes(context);
    await hurry(context);
    const migrated = (): Step<bigint> => machine.number('/proc/vmstat', 'numa_pages_migrated');

    const [before] = await machine.batch([migrated(), mem.set(TUNABLE, 1)]);
    const on = await stranded(context, home, far);
    const tookMs = await work(context, on.free, on.bound, home.node, PATIENCE_MS);
    if (!checkOn(context, 'under 1, pages must move to the process', await placesOf(context, on.free), home.node))
      return;
    checkOn(context, 'under 1, bound pages must stay', await placesOf(context, on.bound), far);
    const [counted, moved] = [(await migrated()) - before, on.free.bytes / machine.pageBytes];
    check.that('numa_pages_migrated must count them', counted >= moved, {
      expected: `${moved} or more`,
      found: counted,
    });
    await checkIntact(context, 'their data must be intact', [on.free, DATA]);
    await on.free.worker.stop();

    await mem.set(TUNABLE, 0);
    const off = await stranded(context, home, far);
    await work(context, off.free, off.bound, home.node, 2n * tookMs);
    checkOn(
      context,
      'under 0, pages must stay for twice the time that they took to move',
      await placesOf(context, off.free),
      far,
    );
    await mem.set(TUNABLE, 1);
    await work(context, off.free, off.bound, home.node, PATIENCE_MS);
    checkOn(
      context,
      'after a change to 1, the pages of a running process must move',
      await placesOf(context, off.free),
      home.node,
    );
  },
});
