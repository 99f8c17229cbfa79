// A worker that carries out planned moves, and what Committed_AS did meanwhile.
import { mayLeakWhenCovered } from '../failures.ts';
import { type Machine, type Outcome, output, SkipError, type Step, text, type Worker } from '../../../../lib/index.ts';
import { max } from '../../../support/numbers.ts';
import { wholePages } from '../accounting.ts';
import { accountedBytes } from '../figures.ts';
import { segmentKey, sparseFile } from '../objects.ts';
import { reserve } from '../requests.ts';
import { put, type Rig } from '../rig.ts';
import { type Call, type Layout, READ_ONLY } from './calls.ts';
import { ROW_CELLS } from './model.ts';
import type { Move } from './plan.ts';

/** Fewer than the second row holds, so that some reservations are refused. */
const SURPLUS_PAGES = 3n;

export interface Stage {
  rig: Rig;
  layout: Layout;
  settings: Record<string, bigint>;
}

/** What came of a move. */
export interface Sighting {
  pages: number;
  /** The first call that got another answer than the model's. */
  surprise?: string;
}

/** Where the machine's own pool is not at stake, hugetlb mappings get surplus pages. */
async function hugePagesOf({ mem, memory }: Rig, allowDisruptive: boolean): Promise<[bytes: bigint, surplus?: bigint]> {
  const meminfo = await mem.meminfo();
  const bytes = meminfo.has('Hugepagesize') ? meminfo.bytes('Hugepagesize') : 0n;
  if (bytes === 0n || 4n * BigInt(ROW_CELLS[1]) * bytes > memory.ramBytes) return [0n];
  const surplus = await mem.get_sys_tune('nr_overcommit_hugepages');
  return allowDisruptive || memory.hugetlbBytes + surplus === 0n ? [bytes, SURPLUS_PAGES] : [bytes];
}

/** Vendors backport, so this asks the kernel. */
async function refundsUnused(machine: Machine, worker: Worker, programBytes: bigint): Promise<boolean> {
  const address = worker.mmap(machine.pageBytes);
  await machine.batch([address, worker.must('mprotect', address, machine.pageBytes, READ_ONLY)]);
  const bytes = await accountedBytes(machine, worker);
  await worker.must('munmap', address, machine.pageBytes);
  return bytes === programBytes;
}

/** Huge pages on tmpfs would be charged whole. A kernel that has none does not know the option. */
function smallPageFolder(machine: Machine): Promise<string> {
  return machine.mount('tmpfs', 'huge=never').catch((error: unknown) => {
    if (error instanceof SkipError) return machine.mount('tmpfs');
    throw error;
  });
}

/** Takes the rig's worker for good. Without randomisation, each exec gives it the same addresses and the same charge. */
export async function openStage(rig: Rig, allowDisruptive: boolean): Promise<Stage> {
  const { mem, machine, worker, memory } = rig;
  const { pageBytes } = machine;
  const [, , { error }] = await machine.batch([
    worker.must('personality', 'ADDR_NO_RANDOMIZE'),
    worker.call('prctl', 'PR_SET_THP_DISABLE', 1, 0, 0, 0),
    worker.exec(),
  ]);
  if (error) throw new SkipError(`cannot execute the worker anew: ${error}`);
  const [hugeBytes, surplus] = await hugePagesOf(rig, allowDisruptive);
  const committedBytes = (await mem.meminfo()).bytes('Committed_AS');
  const least = max(4n * (memory.ramBytes + memory.swapBytes), committedBytes, rig.shield.bytes);
  const roomBytes = wholePages(least, pageBytes);
  const rowBytes = BigInt(ROW_CELLS[0]) * pageBytes;
  const alignment = max(hugeBytes, pageBytes);
  const start = await reserve(worker, 3n * roomBytes);
  await worker.must('munmap', start, 3n * roomBytes);
  const second = wholePages(start + rowBytes + 2n * alignment, alignment);
  const programBytes = await accountedBytes(machine, worker);

  const layout: Layout = {
    pageBytes,
    programPages: Number(programBytes / pageBytes),
    hugePages: Number(hugeBytes / pageBytes),
    refundsUnused: await refundsUnused(machine, worker, programBytes),
    rows: [second - rowBytes, second],
    far: second + BigInt(ROW_CELLS[1]) * hugeBytes,
    heapEnd: await worker.must('brk', 0),
    roomBytes,
    file: await sparseFile(rig, rowBytes, await smallPageFolder(machine)),
    unmappable: await worker.must('openat', 'AT_FDCWD', text('/proc/meminfo'), 'O_RDONLY'),
    segmentKey: await segmentKey(rig, rowBytes),
    mayReserve: surplus !== undefined,
    isShielded: rig.shield.bytes > 0n,
    // Some kernels miscount these, as commit_remap and commit_failures show. Here that would end the search for anything else.
    mayKeep: machine.atLeast('5.11'),
    mayFailLate: !mayLeakWhenCovered(machine),
  };
  const limit = { overcommit_kbytes: (committedBytes + roomBytes - memory.swapBytes) / 1024n };
  return { rig, layout, settings: surplus ? { ...limit, nr_overcommit_hugepages: surplus } : limit };
}

/** Gives a function that makes steps of calls, in order: some need the value of an earlier one. */
function director({ rig, layout }: Stage): (call: Call) => Step<Pick<Outcome, 'error'>> {
  const { machine, worker } = rig;
  const forks: Step<Outcome>[] = [];
  let segment: Step<Outcome>;
  return ({ name, args }) => {
    const [first = 0, second = 0] = args;
    switch (name) {
      case 'mode':
        return put(rig, 'overcommit_memory', first).map(() => ({}));
      case 'limit':
        return worker.call('prlimit64', 0, 'RLIMIT_AS', machine.longs(BigInt(first), -1), 0);
      case 'touch':
        return worker.touch(first, second);
      case 'fill':
        return worker.repeat(second, 'pwrite64', layout.file, output(1, true), 1, `i*${layout.pageBytes}+${first}`);
      case 'fork':
        return worker.fork('exit');
      case 'descend':
        return forks[forks.push(worker.descend()) - 1]!;
      case 'exit':
        // The argument is 0, and cancels the step if there is no child to take it.
        return worker.call('exit_group', forks.pop()!);
      case 'exec':
        return worker.exec();
      case 'shmget':
        return (segment = worker.call(name, ...args));
      case 'shmat':
      case 'shmctl':
        return worker.call(name, segment, ...args);
      default:
        return worker.call(name, ...args);
    }
  };
}

/** Carries out the moves as one request. */
export async function perform(stage: Stage, mode: number, moves: readonly Move[]): Promise<Sighting[]> {
  const { mem, machine } = stage.rig;
  const stepOf = director(stage);
  const committed = (): Step<bigint> => machine.number('/proc/meminfo', 'Committed_AS:');
  const settings = Object.entries({ ...stage.settings, overcommit_memory: mode });
  const [, start, results] = await mem.under({}, [
    machine.batch(settings.map(([name, value]) => put(stage.rig, name, value))),
    committed(),
    machine.batch(moves.map(({ calls }) => machine.batch([machine.batch(calls.map(stepOf)), committed()]))),
  ]);
  return results.map(([outcomes, kbytes], at) => {
    const surprises = moves[at]!.calls.map(({ name, answer }, index) => {
      const { error = 'success' } = outcomes[index]!;
      return answer === 'any' || answer === error ? undefined : `${name} gave ${error}, not ${answer}`;
    });
    const bytes = (kbytes - (results[at - 1]?.[1] ?? start)) * 1024n;
    return { pages: Number(bytes / machine.pageBytes), surprise: surprises.find(Boolean) };
  });
}
