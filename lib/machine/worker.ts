import { BrokenError, SkipError } from '../base/errors.ts';
import { formatBytes } from '../base/units.ts';
import { type Numeric, output } from '../protocol/arguments.ts';
import { Step } from '../protocol/step.ts';
import type { Helper } from './helper.ts';
import { type Ending, endingOf, type Outcome, Process, succeeded } from './process.ts';

/** How a worker starts. By default it is root, on any CPU. */
export interface WorkerOptions {
  /** The CPU to stay on, from `machine.cpus`. */
  cpu?: number;
  /** The user to become, which drops every capability. */
  uid?: number;
  /** Its only group; the same number as `uid` by default. */
  gid?: number;
  /** The folder of a cgroup to join. */
  cgroup?: string;
}

/** The arguments of `mmap` beside the size. The default is private, anonymous and writable. */
export interface MapOptions {
  /** Such as `'PROT_READ'`. */
  prot?: string;
  /** Such as `'MAP_SHARED|MAP_ANONYMOUS'`. */
  flags?: string;
  /** Where to map. */
  address?: Numeric;
  /** The descriptor of a file. */
  fd?: Numeric;
}

/** A step that a worker carries out while the test goes on. */
export interface Background<T> {
  /** Sets the worker going. */
  start: Step<void>;
  /** Whether it is still at it. */
  running: Step<boolean>;
  /** Waits for the result. */
  finish: Step<T>;
}

const UNLIMITED = -1n;
/** The worker slots of lib/helper/children.c. */
const MOST_WORKERS = 511;

/** A child of the helper that does as it is told. The OOM killer may take it, and it ends with the test. */
export class Worker extends Process {
  /** Its process id. */
  readonly pid: number;

  /** @internal */
  constructor(machine: Helper, slot: number, pid: number) {
    super(machine.send, slot);
    this.pid = pid;
  }

  /** Maps memory without touching it. The value is the address. */
  mmap(bytes: Numeric, options: MapOptions = {}): Step<Outcome> {
    const { address = 0, prot = 'PROT_READ|PROT_WRITE', flags = 'MAP_PRIVATE|MAP_ANONYMOUS', fd = -1 } = options;
    return this.call('mmap', address, bytes, prot, flags, fd, 0);
  }

  /** Writes or reads a byte of each page. The value is the bytes covered; SIGSEGV and SIGBUS give `EFAULT`. */
  touch(address: Numeric, bytes: Numeric, access: 'write' | 'read' = 'write'): Step<Outcome> {
    return this.op(['touch', address, bytes, access]);
  }

  /**
   * Forks a child that will `stay` idle, `exit` and be reaped, or `exec` a small program that stays idle.
   * The value is its pid; with `times`, the count of children made before the first refusal.
   */
  fork(then: 'stay' | 'exit' | 'exec', times?: Numeric): Step<Outcome> {
    return this.op([...(times === undefined ? [] : ['repeat', times]), 'fork', then]);
  }

  /**
   * Forks a child that takes the worker's steps in its place, until one of them is `exit_group` with 0. The value is 0.
   * @internal
   */
  descend(): Step<Outcome> {
    return this.op(['descend']);
  }

  /** Executes the worker's program anew: the same process, in a fresh address space. */
  exec(): Step<Outcome> {
    return this.op(['exec']);
  }

  /** Splits one step of this worker into its start and its end. In between, the worker takes no other. */
  background<T>(step: Step<T>): Background<T> {
    const [op, ...more] = step.ops;
    if (op?.who !== `${this.slot}` || more.length > 0)
      throw new BrokenError('background() takes one step of its worker');
    const join = this.op(['join', this.slot], { who: '0' });
    return {
      start: new Step(this.send, [{ ...op, who: `${op.who}&` }], () => undefined),
      running: this.op(['working', this.slot], { who: '0' }).map(({ value }) => value === 1n),
      finish: new Step(this.send, join.ops, () => {
        op.reply = join.ops[0]!.reply;
        return step.decode();
      }),
    };
  }

  /** Kills the worker, if it still lives, and waits until its memory is released. */
  stop(): Step<Ending> {
    const step = this.op(['stop', this.slot], { who: '0' });
    return step.map((reply) => endingOf(succeeded(reply, `stop worker ${this.pid}`).value));
  }
}

/** An inherited `ulimit -v` or `-d` would refuse requests that the kernel's accounting grants. */
function liftLimit(machine: Helper, worker: Worker, limit: string, flag: string): Step<void> {
  const steps = machine.batch([
    worker.call('prlimit64', 0, limit, machine.longs(UNLIMITED, UNLIMITED), 0),
    worker.call('prlimit64', 0, limit, 0, output(16)),
  ]);
  return steps.map(([{ error }, { data }]) => {
    const [now = UNLIMITED] = machine.readLongs(data);
    if (now !== UNLIMITED)
      throw new SkipError(`cannot lift the inherited ulimit ${flag} of ${formatBytes(now)}: ${error}`);
  });
}

export function setAffinity(machine: Helper, process: Process, cpus: readonly number[]): Step<unknown> {
  const words = new Array<bigint>((Math.max(...cpus) >> 6) + 1).fill(0n);
  for (const cpu of cpus) words[cpu >> 6]! |= 1n << BigInt(cpu & 63);
  const mask = machine.longs(...words);
  return process.must('sched_setaffinity', 0, mask.length, mask);
}

export async function startWorker(machine: Helper, options: WorkerOptions = {}): Promise<Worker> {
  const slot = ++machine.session.used.workers;
  if (slot > MOST_WORKERS) throw new BrokenError(`a test can start ${MOST_WORKERS} workers at the most`);
  const { cpu, uid, gid = uid, cgroup } = options;
  const worker = new Worker(machine, slot, Number(succeeded(await machine.op(['spawn', slot]), 'fork a worker').value));
  const steps: Step<unknown>[] = [
    liftLimit(machine, worker, 'RLIMIT_AS', '-v'),
    liftLimit(machine, worker, 'RLIMIT_DATA', '-d'),
  ];
  if (cgroup !== undefined) steps.push(machine.write(`${cgroup}/cgroup.procs`, `${worker.pid}`));
  if (cpu !== undefined) steps.push(setAffinity(machine, worker, [cpu]));
  if (gid !== undefined) steps.push(worker.must('setgroups', 0, 0), worker.must('setresgid', gid, gid, gid));
  if (uid !== undefined) steps.push(worker.must('setresuid', uid, uid, uid));
  if (gid !== undefined) {
    // A change of credentials clears both.
    steps.push(worker.must('prctl', 'PR_SET_PDEATHSIG', 'SIGKILL'), worker.must('prctl', 'PR_SET_DUMPABLE', 1));
  }
  await machine.batch(steps);
  return worker;
}
