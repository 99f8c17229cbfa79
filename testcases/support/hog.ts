// Workers that take memory, and what becomes of them.
import {
  BrokenError,
  type Cgroup,
  type Context,
  type Details,
  formatBytes,
  type Outcome,
  SkipError,
  text,
  type Worker,
  WorkerDiedError,
  type WorkerOptions,
} from '../../lib/index.ts';
import { disruptive } from './bystanders.ts';
import { type Kill, parseConfinement, parseInvoker, parseKills } from './oom-log.ts';
import { requireRoom } from './room.ts';

export type Scene = Pick<Context, 'mem' | 'machine' | 'check'>;

/** How memory is taken. Locked memory never goes to swap, so it runs out soonest. */
export type Manner = 'touched' | 'locked' | 'mergeable';

export const KSM_RUN = '/sys/kernel/mm/ksm/run';
export const NO_KSM = 'the kernel cannot merge pages (CONFIG_KSM)';
export const FORESTALLED =
  'another program, such as earlyoom, ended the process before the kernel could: stop it first';

/** The limit of a cgroup. The kernel scales oom_score_adj by whole thousands of pages. */
const GROUP_PAGES = 4000n;

/** The kernel's report of an OOM is left out for five seconds at the most. */
const [REPORT_TRIES, REPORT_PAUSE_MS] = [16, 500];

export interface ActorOptions extends WorkerOptions {
  /** Its oom_score_adj. */
  adj?: number;
}

/** What happened while a worker took memory. */
export interface Aftermath {
  /** The worker's own fate, in words. */
  fate: string;
  /** The errno with which the kernel turned it down. */
  error?: string;
  /** The signal that ended it. */
  signal?: string;
  kills: Kill[];
  log: string;
}

/** Starts a worker that the kernel's log calls `name`. One CPU and small pages keep its size exact. */
export async function actor({ machine }: Scene, name: string, { adj, ...options }: ActorOptions = {}): Promise<Worker> {
  const worker = await machine.worker({ cpu: machine.cpus[0], ...options });
  await machine.batch([
    worker.must('prctl', 'PR_SET_NAME', text(name)),
    worker.call('prctl', 'PR_SET_THP_DISABLE', 1, 0, 0, 0),
    machine.write(`/proc/${worker.pid}/oom_score_adj`, `${adj ?? 0}`),
  ]);
  return worker;
}

/** Makes a memory cgroup, or limits one that was `made`, so that it has `GROUP_PAGES` pages, and no swap unless told. */
export async function smallGroup(
  { machine }: Scene,
  swapBytes = 0n,
  made?: Cgroup,
): Promise<{ cgroup: string; limit: bigint }> {
  const limit = GROUP_PAGES * machine.pageBytes;
  await requireRoom({ machine }, (limit * 3n) / 2n);
  const group = made ?? (await machine.memoryCgroup());
  await group.limit(limit, swapBytes);
  return { cgroup: group.path, limit };
}

/** More than the machine can hold. */
export async function tooMuch({ mem }: Scene): Promise<bigint> {
  const meminfo = await mem.meminfo();
  return 2n * (meminfo.bytes('MemTotal') + meminfo.bytes('SwapTotal'));
}

/** Runs steps that may cost a worker its life. */
export async function witness({ machine }: Scene, taking: () => PromiseLike<Outcome>): Promise<Aftermath> {
  const start = (await machine.kernelLog()).length;
  let ending: Pick<Aftermath, 'fate' | 'error' | 'signal'>;
  try {
    const { error } = await taking();
    ending = { error, fate: error ? `was refused with ${error}` : 'got all that it asked for' };
  } catch (error) {
    if (!(error instanceof WorkerDiedError)) throw error;
    ending = { signal: error.ending.signal, fate: `died of ${error.ending.signal ?? 'its own accord'}` };
  }
  const log = await logOfKills(machine, start, ending.signal === 'SIGKILL');
  const kills = parseKills(log);
  const wasEnded = ending.signal === 'SIGKILL' || ending.signal === 'SIGTERM';
  if (wasEnded && kills.length === 0 && machine.kind !== 'vm') throw new SkipError(FORESTALLED);
  return { ...ending, kills, log };
}

/** The kernel sends the signal first and logs it afterwards, perhaps from another CPU. */
export async function logOfKills(machine: Scene['machine'], start: number, isKillDue: boolean): Promise<string> {
  for (let tries = 0; ; tries++) {
    const log = (await machine.kernelLog()).slice(start);
    if (!isKillDue || parseKills(log).length > 0 || tries === 100) return log;
    await machine.sleep(10);
  }
}

/** Maps memory untouched, whatever the overcommit mode, and gives its address. */
export async function reserve({ mem }: Scene, worker: Worker, bytes: bigint): Promise<bigint> {
  const mapping = worker.mmap(bytes, { flags: 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_NORESERVE' });
  const [{ error, value }] = await mem.under({ overcommit_memory: 1 }, [mapping]);
  if (error) throw new BrokenError(`cannot map ${formatBytes(bytes)} in overcommit mode 1: ${error}`);
  return value;
}

/** Has a worker take memory, and keep it if it lives. */
export async function take(scene: Scene, worker: Worker, bytes: bigint, manner: Manner = 'locked'): Promise<Aftermath> {
  const address = await reserve(scene, worker, bytes);
  if (manner === 'mergeable') await worker.must('madvise', address, bytes, 'MADV_MERGEABLE');
  const filling = manner === 'locked' ? worker.call('mlock', address, bytes) : worker.touch(address, bytes);
  return witness(scene, () => filling);
}

/** Skips unless it was the whole machine that ran out, and not a cgroup or cpuset that tunecheck was started in. */
export function ofWholeMachine(aftermath: Aftermath): Aftermath {
  const confinement = parseConfinement(aftermath.log);
  if (confinement) throw new SkipError(confinement);
  return aftermath;
}

/** Like `take()`, for memory that has to fit. */
export async function hold(scene: Scene, worker: Worker, bytes: bigint): Promise<void> {
  const { fate, error, signal } = await take(scene, worker, bytes);
  if (error ?? signal) throw new BrokenError(`a worker that was to hold ${formatBytes(bytes)} ${fate}`);
}

/** Stages an OOM until the kernel's rate limit lets its report through. */
export async function untilReported<T extends Aftermath>({ machine }: Scene, stage: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    const aftermath = await stage();
    if (parseInvoker(aftermath.log) || aftermath.kills.length === 0 || tries === REPORT_TRIES) return aftermath;
    await machine.sleep(REPORT_PAUSE_MS);
  }
}

/** The kernel's record of killing the worker that took the memory, if the worker did die of it. */
export function killOf(worker: Worker, { signal, kills }: Aftermath): Kill | undefined {
  return signal === 'SIGKILL' ? kills.find(({ pid }) => pid === worker.pid) : undefined;
}

/** Who of these was killed first. Later kills tell nothing: one may follow before the first has freed its memory. */
export function firstVictim(cast: Record<string, Worker>, { kills }: Aftermath): string {
  const names = kills.map((kill) => Object.keys(cast).find((name) => cast[name]!.pid === kill.pid));
  return names.find(Boolean) ?? 'nobody';
}

export function account({ fate, kills }: Aftermath): Details {
  return { 'the allocating process': fate, 'kernel log': kills.map(({ line }) => line).join('\n') || 'no OOM kill' };
}

/** Runs a part of a test. If it does not apply here, that is recorded under `name` and the test goes on. */
export async function unlessSkipped({ check }: Scene, name: string, part: () => Promise<void>): Promise<void> {
  try {
    await part();
  } catch (error) {
    if (!(error instanceof SkipError)) throw error;
    check.skip(name, error.message);
  }
}

type Part = (scene: Scene) => Promise<void>;

/** Runs the checks of a cgroup's OOM, and those of the whole machine's where that is allowed. */
export async function inEachPlace(context: Context, ofCgroup: Part, ofMachine: Part): Promise<void> {
  await unlessSkipped(context, "a cgroup's OOM", () => ofCgroup(context));
  if (context.allowDisruptive) await unlessSkipped(context, "the machine's OOM", () => ofMachine(context));
  else context.check.skip("the machine's OOM", disruptive("exhausts the whole machine's memory"));
}
