// Waiting for the kernel's own threads, by what they have done and not by the clock.
import { type Context, type Machine, output, SkipError, type Step } from '../../lib/index.ts';
import { topProcess } from './bystanders.ts';

/** A rest that no test outlasts. A scanner that is given it makes one pass each time that it is woken. */
export const FOR_GOOD_MS = 3_600_000;

const PATIENCE_MS = 10_000;
const LONGEST_PAUSE_MS = 50;

/**
 * Takes readings until one is `isDone`, and says whether one was. It gives up once they have stood still for some
 * hundred naps of the helper, in each of which a thread that has work could have run.
 */
export async function waitUntil<T>(
  machine: Machine,
  read: () => Step<T>,
  isDone: (reading: T) => boolean,
): Promise<boolean> {
  for (let [last, still, pause] = ['', 0, 2]; still < PATIENCE_MS; pause = Math.min(pause * 1.25, LONGEST_PAUSE_MS)) {
    const [, reading] = await machine.batch([machine.sleep(pause), read()]);
    if (isDone(reading)) return true;
    still = String(reading) === last ? still + pause : 0;
    last = String(reading);
  }
  return false;
}

/** Finds a thread of the kernel. The function that it gives waits until that sleeps. */
export async function sleepOf(machine: Machine, name: string): Promise<() => Promise<void>> {
  const { pid } = await topProcess(machine, 'comm', (comm) => BigInt(comm === `${name}\n`));
  if (!pid) throw new SkipError(`cannot see ${name} in /proc: run outside any PID namespace`);
  const isAsleep = (): Step<boolean> => machine.read(`/proc/${pid}/stat`).map((stat) => stat.includes(') S '));
  return async () => {
    if (!(await waitUntil(machine, isAsleep, Boolean))) throw new SkipError(`could not measure: ${name} never rests`);
  };
}

/** A thread that makes a pass whenever its rest is over, or is given another length. */
export interface Scanner {
  /** The control for its rest. */
  tunable: string;
  passes(): Step<bigint>;
  asleep(): Promise<void>;
}

const REST_MS = 40n;
/** Each rest may take a tick more, of up to 10 ms. That leaves time for four passes, and at half the pace for three. */
const [WATCH_MS, LEAST_PASSES] = [180, 4n];
const MOST_WATCHES = 25;

/** Checks the length of a scanner's rests from both sides. It starts and ends resting for good. */
export async function checkRests(
  { mem, machine, check }: Pick<Context, 'mem' | 'machine' | 'check'>,
  scanner: Scanner,
): Promise<void> {
  const { tunable } = scanner;
  const now = (clock: string): Step<bigint> =>
    machine.call('clock_gettime', clock, output(16)).map(({ data }) => {
      const [seconds = 0n, nanoseconds = 0n] = machine.readLongs(data);
      return seconds * 1000n + nanoseconds / 1_000_000n;
    });
  const watch = async (): Promise<{ passes: bigint; elapsedMs: bigint }> => {
    await scanner.asleep();
    const [before, start, , , after, end] = await machine.batch([
      scanner.passes(),
      // Rests are counted in ticks, as this clock is.
      now('CLOCK_MONOTONIC_COARSE'),
      mem.set(tunable, REST_MS),
      machine.sleep(WATCH_MS),
      scanner.passes(),
      now('CLOCK_MONOTONIC'),
      mem.set(tunable, FOR_GOOD_MS),
    ]);
    return { passes: after - before, elapsedMs: end - start + 1n };
  };

  // A busy machine can make a scanner late, but never early: the fastest watch tells its pace.
  let best = await watch();
  for (let watches = 1; best.passes < LEAST_PASSES && watches < MOST_WATCHES; watches++) {
    const next = await watch();
    if (next.passes > best.passes) best = next;
  }
  const details = { found: `${best.passes} passes in ${best.elapsedMs} ms, with rests of ${REST_MS} ms` };
  check.that(`a rest must not be shorter than ${tunable}`, (best.passes - 1n) * REST_MS <= best.elapsedMs, details);
  check.that(`a rest must not be longer than ${tunable}`, best.passes >= LEAST_PASSES, details);
  await scanner.asleep();
}
