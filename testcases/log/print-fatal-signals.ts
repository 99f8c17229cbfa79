import { type Context, defineTest, type Machine, type Step, type Worker, WorkerDiedError } from '../../lib/index.ts';

const TUNABLE = 'kernel.print-fatal-signals';
/** A real-time signal, which is queued. */
const QUEUED = 40;
/** Far more than fit into a tick, at which the kernel looks at the CPU time. */
const CALLS = 10_000_000;
/** The kernel reports ten dropped signals in this time. */
const WINDOW_MS = 5000;

interface Death {
  title: string;
  cause(machine: Machine, worker: Worker): Step<unknown>;
  words(pid: number): RegExp;
  /** Not logged even when set. */
  isQuiet?: boolean;
  isRateLimited?: boolean;
}

const limit = (machine: Machine, worker: Worker, resource: string, hard: number): Step<unknown> =>
  worker.call('prlimit64', 0, resource, machine.longs(0, hard), 0);
const registers = (pid: number): RegExp => new RegExp(`unexpected fatal signal[^]*PID: ${pid} `);

const DEATHS: Death[] = [
  {
    title: 'a signal that dumps core',
    cause: (_, worker) => worker.call('kill', worker.pid, 'SIGABRT'),
    words: registers,
  },
  {
    title: 'SIGTERM',
    cause: (_, worker) => worker.call('kill', worker.pid, 'SIGTERM'),
    words: registers,
    isQuiet: true,
  },
  {
    title: 'the end of RLIMIT_CPU',
    cause: (machine, worker) =>
      machine.batch([limit(machine, worker, 'RLIMIT_CPU', 0), worker.repeat(CALLS, 'getpid')]),
    words: (pid) => new RegExp(`CPU Watchdog Timeout \\(hard\\): .*\\[${pid}\\]`),
  },
  {
    title: 'a signal beyond RLIMIT_SIGPENDING',
    cause: (machine, worker) =>
      machine.batch([limit(machine, worker, 'RLIMIT_SIGPENDING', 0), worker.call('kill', worker.pid, QUEUED)]),
    words: (pid) => new RegExp(`/${pid}: reached RLIMIT_SIGPENDING, dropped signal ${QUEUED}`),
    isRateLimited: true,
  },
];

/** Undefined if the worker lived. */
async function isLogged({ machine }: Context, death: Death): Promise<boolean | undefined> {
  const worker = await machine.worker();
  await worker.must('prctl', 'PR_SET_DUMPABLE', 0); // no core reaches the machine's crash handler
  try {
    await death.cause(machine, worker);
    return undefined;
  } catch (error) {
    if (!(error instanceof WorkerDiedError)) throw error;
    return death.words(worker.pid).test(await machine.kernelLog());
  }
}

export default defineTest({
  name: 'print-fatal-signals',
  doc: `With kernel.print-fatal-signals set, the kernel logs the signals that tell of trouble.

    Those are the ones that dump core, that end a process at RLIMIT_CPU, and that RLIMIT_SIGPENDING leaves no room for.
    See Documentation/admin-guide/kernel-parameters.txt.`,
  needs: { tunables: [TUNABLE], kernel: '5.4', kernelLog: true },
  covers: [TUNABLE],

  async run(context) {
    const { mem, machine, check } = context;
    for (const mode of [0, 1]) {
      await mem.set(TUNABLE, mode);
      for (const death of DEATHS) {
        const expected = mode === 1 && !death.isQuiet;
        const name = `${mode} must ${expected ? '' : 'not '}log ${death.title}`;
        let found = await isLogged(context, death);
        if (expected && found === false && death.isRateLimited) {
          await machine.sleep(WINDOW_MS);
          found = await isLogged(context, death);
        }
        if (found === undefined) check.skip(name, 'could not measure: the process was not killed');
        else check.that(name, found === expected, { "in the kernel's log": found });
      }
    }
  },
});
