// A worker's scheduling policy, set with sched_setattr(2).
import { type Machine, type Outcome, SkipError, type Step, type Worker } from '../../../lib/index.ts';

const [NORMAL, DEADLINE] = [0, 6];
const ATTRIBUTE_BYTES = 48;

function setPolicy(machine: Machine, worker: Worker, policy: number, ...times: number[]): Step<Outcome> {
  const attribute = Buffer.concat(
    [machine.ints(ATTRIBUTE_BYTES, policy), machine.longs(0), machine.ints(0, 0), machine.longs(...times)],
    ATTRIBUTE_BYTES,
  );
  return worker.call('sched_setattr', 0, attribute, 0);
}

export interface Reservation {
  periodNs: number;
  /** Of one CPU. */
  percent: number;
  /** Gives the period as the deadline alone, from which the kernel takes it. */
  implied?: boolean;
}

export function reserve(machine: Machine, worker: Worker, { periodNs, percent, implied }: Reservation): Step<Outcome> {
  const runtimeNs = Math.floor((periodNs * percent) / 100);
  return setPolicy(machine, worker, DEADLINE, runtimeNs, periodNs, implied ? 0 : periodNs);
}

export function release(machine: Machine, worker: Worker): Step<Outcome> {
  return setPolicy(machine, worker, NORMAL);
}

/** Skips unless the machine, as it is set up, grants this reservation. */
export async function requireReservation(machine: Machine, worker: Worker, reservation: Reservation): Promise<void> {
  const { error } = await reserve(machine, worker, reservation);
  if (error)
    throw new SkipError(
      `cannot make a deadline task, which takes CAP_SYS_NICE, every CPU and some bandwidth: ${error}`,
    );
}
