// Memory pressure of a known degree inside a cgroup, made without a disk or swap.
// Pages given up with MADV_FREE are reclaimed like clean page cache, unless they are written again.
import { BrokenError, calc, type Cgroup, type Outcome, SkipError, type Step, type Worker } from '../../../lib/index.ts';
import { actor, type Aftermath, reserve, type Scene, take } from '../../support/hog.ts';

const MADV_FREE = 8;
const CLOCK_MONOTONIC = 1;

/** The kernel judges pressure once per 512 pages scanned, and calls it critical if it has to scan an eighth of all. */
const PAGES = { limit: 3072n, step: 256n, reclaimed: 2048n, squeezedIn: 384n };

export const NEEDS = { tunables: ['vm.overcommit_memory', 'vm.panic_on_oom'], kernel: '4.12' };

export function limitBytes({ machine }: Scene): bigint {
  return PAGES.limit * machine.pageBytes;
}

async function giveUp(worker: Worker, address: bigint, bytes: bigint): Promise<void> {
  const { error } = await worker.call('madvise', address, bytes, MADV_FREE);
  if (error) throw new SkipError(`cannot make memory reclaimable with MADV_FREE: ${error}`);
}

/** Uses half of the limit, so that nothing is reclaimed. */
export async function stayWithin(scene: Scene, { path }: Cgroup): Promise<void> {
  const worker = await actor(scene, 'modest', { cgroup: path });
  await take(scene, worker, limitBytes(scene) / 2n, 'touched');
  await worker.stop();
}

/** Streams through more than the limit. Each page that reclaim looks at can be freed. */
export async function reclaimEasily(scene: Scene, { path }: Cgroup): Promise<void> {
  const { machine } = scene;
  const worker = await actor(scene, 'streamer', { cgroup: path });
  const [bytes, stepBytes] = [(PAGES.limit + PAGES.reclaimed) * machine.pageBytes, PAGES.step * machine.pageBytes];
  const start = await reserve(scene, worker, bytes);
  await giveUp(worker, start, bytes);
  const steps = Array.from({ length: Number(bytes / stepBytes) }, (_, at) => start + BigInt(at) * stepBytes).flatMap(
    (address) => [worker.touch(address, stepBytes), worker.call('madvise', address, stepBytes, MADV_FREE)],
  );
  await machine.batch([...steps, worker.stop()]);
}

/** Grows in a full group where only every fourth page that reclaim looks at can be freed. */
export async function reclaimWithEffort(scene: Scene, { path }: Cgroup): Promise<void> {
  const { machine } = scene;
  const page = machine.pageBytes;
  const worker = await actor(scene, 'struggler', { cgroup: path });
  const filled = PAGES.limit - PAGES.step;
  const start = await reserve(scene, worker, (PAGES.limit + PAGES.squeezedIn) * page);
  await worker.touch(start, filled * page);
  await giveUp(worker, start, filled * page);
  // Any call that writes to memory will do to take a page back.
  const takeBack = (offset: bigint): Step<Outcome> =>
    worker.repeat(filled / 4n, 'clock_gettime', CLOCK_MONOTONIC, calc`i * ${4n * page} + ${start + offset * page}`);
  await machine.batch([
    ...[1n, 2n, 3n].map(takeBack),
    worker.touch(start + filled * page, (PAGES.step + PAGES.squeezedIn) * page),
    worker.stop(),
  ]);
}

/** Outgrows the limit with memory that cannot be reclaimed, until the OOM killer comes. */
export async function runOut(scene: Scene, { path }: Cgroup): Promise<Aftermath> {
  await scene.mem.set_sys_tune('panic_on_oom', 0);
  const worker = await actor(scene, 'hog', { cgroup: path });
  const aftermath = await take(scene, worker, 2n * limitBytes(scene), 'touched');
  await worker.stop();
  return aftermath;
}

/**
 * Goes the same way in a version 1 group, and is refused at its end. The kernel would keep a victim, and with it the
 * group, for two seconds after the kill.
 */
export async function runOutAlive(scene: Scene, { path }: Cgroup): Promise<void> {
  const { machine } = scene;
  await machine.write(`${path}/memory.oom_control`, '1');
  const worker = await actor(scene, 'hog', { cgroup: path });
  const start = await reserve(scene, worker, 2n * limitBytes(scene));
  // With the killer off, a program's own page fault would wait for memory. That of a system call fails.
  const filling = worker.repeat(
    2n * PAGES.limit,
    'clock_gettime',
    CLOCK_MONOTONIC,
    calc`i * ${machine.pageBytes} + ${start}`,
  );
  const [{ error }] = await machine.batch([filling, worker.stop()]);
  if (!error) throw new BrokenError('a process got twice the limit of its cgroup');
}
