// Software events of perf_event_open(2), which every machine has.
import { type Machine, type Numeric, type Outcome, SkipError, type Step, type Worker } from '../../../lib/index.ts';

const SOFTWARE = 1;
const COUNTERS = { switches: 3, nothing: 9 } as const;
const SAMPLES = { callChain: 2 ** 5, physicalAddress: 2 ** 19 } as const;
/** Places in the bit field of `struct perf_event_attr`. */
const FLAGS = { disabled: 0, excludeKernel: 5, frequency: 10 } as const;
const ATTRIBUTE_BYTES = 112;

export interface Event {
  counts?: keyof typeof COUNTERS;
  flags?: (keyof typeof FLAGS)[];
  /** Counts between samples, or with the flag `frequency`, samples in a second. */
  period?: number;
  sample?: keyof typeof SAMPLES;
  /** The depth of a call chain. */
  frames?: number;
  /** Watches everything on this CPU, and not the worker. */
  cpu?: number;
}

/** Watches the worker's own user code, and never counts. It is what the least privilege gets. */
export const MODEST: Event = { flags: ['disabled', 'excludeKernel'] };

function isBigEndian(machine: Machine): boolean {
  return machine.ints(1)[0] === 0;
}

export function openEvent(machine: Machine, worker: Worker, event: Event): Step<Outcome> {
  const { counts = 'nothing', flags = [], period = 0, sample, frames = 0, cpu } = event;
  const isBig = isBigEndian(machine);
  const bits = flags.reduce((mask, flag) => mask | (1n << BigInt(isBig ? 63 - FLAGS[flag] : FLAGS[flag])), 0n);
  const attribute = Buffer.concat([
    machine.ints(SOFTWARE, ATTRIBUTE_BYTES),
    machine.longs(COUNTERS[counts], period, sample ? SAMPLES[sample] : 0, 0, bits, 0, 0, 0, 0, 0, 0, 0),
    machine.ints(0, isBig ? frames << 16 : frames), // a short
  ]);
  return worker.call('perf_event_open', attribute, cpu === undefined ? 0 : -1, cpu ?? -1, -1, 0);
}

/** Opens an event, and closes it again. */
export function tryEvent(machine: Machine, worker: Worker, event: Event): Step<Outcome> {
  const fd = openEvent(machine, worker, event);
  return machine.batch([fd, worker.call('close', fd)]).map(([outcome]) => outcome);
}

/** A buffer is a page of its own figures, and then a power of two of pages of records. */
export function mapBuffer(machine: Machine, worker: Worker, fd: Numeric, pages: number): Step<Outcome> {
  return worker.mmap(BigInt(pages) * machine.pageBytes, { flags: 'MAP_SHARED', fd });
}

/** A root worker that can use perf. It keeps an event, as the machine's first and last each patch the kernel's code. */
export async function startProfiler(machine: Machine, event = MODEST): Promise<Worker> {
  const worker = await machine.worker();
  const { error } = await openEvent(machine, worker, event);
  if (error) throw new SkipError(`root cannot open a perf event: ${error}`);
  return worker;
}
