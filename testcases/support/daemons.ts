// Waiting for the kernel's own threads, by what they have done and not by the clock.
import { type Machine, SkipError, type Step } from '../../lib/index.ts';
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

/** Finds a thread of the kernel. The function that it gives waits until that sleeps, and says whether it does. */
export async function sleepOf(machine: Machine, name: string): Promise<() => Promise<boolean>> {
  const { pid } = await topProcess(machine, 'comm', (comm) => BigInt(comm === `${name}\n`));
  if (!pid) throw new SkipError(`cannot see ${name} in /proc: run outside any PID namespace`);
  const isAsleep = (): Step<boolean> => machine.read(`/proc/${pid}/stat`).map((stat) => stat.includes(') S '));
  return () => waitUntil(machine, isAsleep, Boolean);
}
