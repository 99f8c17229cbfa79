// Lets a worker meet the limit of mode 2 while other programs stay far from it. The user reserve holds back 1/32 of a
// process's own size. So CommitLimit goes up by a vast amount, and all of that is held back from a vast worker alone.
import { type Context, formatBytes, type Machine, type Worker, type WorkerOptions } from '../../../lib/index.ts';
import { disruptive, topProcess } from '../../support/bystanders.ts';
import { memoryOf } from './figures.ts';
import { reserve } from './requests.ts';

/** From half of a 47-bit address space down to half of a 36-bit one. */
const SPACES = Array.from({ length: 12 }, (_, halved) => 2n ** BigInt(46 - halved));

export interface Shield {
  /** What is added to CommitLimit and held back from workers. 0 where others may be starved. */
  bytes: bigint;
  /** Why a mode may not be tried here. */
  objections: Partial<Record<0 | 1 | 2, string>>;
}

export const UNSHIELDED = disruptive('would leave other programs no memory to commit');

/** Mode 0 refuses a request beyond RAM and swap, which the machine's own mode may grant. */
export async function objectionToGuessing({ mem, machine, allowDisruptive }: Context): Promise<string | undefined> {
  if (allowDisruptive) return undefined;
  const [mode, meminfo] = await machine.batch([mem.get('overcommit_memory'), mem.meminfo()]);
  const { ramBytes, swapBytes } = memoryOf(machine, meminfo);
  if (mode === '0' || (mode === '2' && meminfo.bytes('CommitLimit') <= ramBytes + swapBytes)) return undefined;
  return disruptive(`would refuse other programs large requests that mode ${mode} grants them`);
}

async function largestSpace(machine: Machine): Promise<bigint> {
  const worker = await machine.worker();
  const tries = machine.batch(SPACES.map((bytes) => worker.mmap(bytes, { prot: 'PROT_NONE' })));
  const [outcomes] = await machine.batch([tries, worker.stop()]);
  return SPACES.find((_, at) => !outcomes[at]!.error) ?? 0n;
}

/** Call it before any worker is started. */
export async function raiseShield(context: Context): Promise<Shield> {
  const { mem, machine, allowDisruptive } = context;
  if (allowDisruptive) return { bytes: 0n, objections: {} };
  const guessing = await objectionToGuessing(context);
  const largest = await topProcess(machine, 'statm', (statm) => BigInt(statm.split(' ')[0]!) * machine.pageBytes);
  const [space, meminfo] = [await largestSpace(machine), await mem.meminfo()];
  const { ramBytes, swapBytes } = memoryOf(machine, meminfo);
  // Others keep at least the most that mode 0 grants. As much again covers what a trial takes and holds back.
  if ((space - largest.amount) / 32n >= 2n * (ramBytes + swapBytes) + meminfo.bytes('Committed_AS'))
    return { bytes: space / 32n, objections: { 0: guessing } };
  const sizes = `${formatBytes(space)} of address space, and process ${largest.pid} ${formatBytes(largest.amount)}`;
  return { bytes: 0n, objections: { 0: guessing, 2: disruptive(`could starve others, as a worker has ${sizes}`) } };
}

/** Starts a worker from which the whole shield is held back. */
export async function startAsker(
  { machine, shield }: { machine: Machine; shield: Shield },
  options?: WorkerOptions,
): Promise<Worker> {
  const worker = await machine.worker(options);
  if (shield.bytes > 0n) await reserve(worker, 32n * shield.bytes);
  return worker;
}
