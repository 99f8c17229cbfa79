import { type Context, defineTest, type Outcome, SkipError, type Step, type Worker } from '../../lib/index.ts';
import { answers, succeeds, type Trial, verifier, yields } from '../support/trials.ts';
import { release, requireReservation, reserve } from './support/deadline.ts';

const [PERIOD, RUNTIME] = ['kernel.sched_rt_period_us', 'kernel.sched_rt_runtime_us'];
const UNLIMITED = -1;
const TASK_PERIOD_NS = 20_000_000;
/** From 6.12 the kernel's own deadline servers hold some of each CPU, in steps of 5%. */
const SERVER_PERCENTS = [0, 5, 10, 15];

interface Scene extends Context {
  /** The machine's own. Each request writes the runtime first and leaves it at most this, so both can be put back. */
  periodUs: number;
}

async function checkOrder({ mem, check, periodUs }: Scene): Promise<void> {
  const verify = verifier(check, mem);
  const [longer, half] = [periodUs + 1000, Math.ceil(periodUs / 2)];
  const holds = (name: string, tunable: string, value: number): Trial => yields(name, mem.get(tunable), `${value}`);
  await verify({}, [
    succeeds('a runtime of the whole period must be accepted', mem.trySet(RUNTIME, periodUs)),
    answers('a runtime above the period must be refused', 'EINVAL', mem.trySet(RUNTIME, periodUs + 1)),
    holds('a refused runtime must leave the one before it', RUNTIME, periodUs),
    succeeds('a longer period must be accepted', mem.trySet(PERIOD, longer)),
    answers('a period below the runtime must be refused', 'EINVAL', mem.trySet(PERIOD, periodUs - 1)),
    holds('a refused period must leave the one before it', PERIOD, longer),
    succeeds('a longer period must make room for a longer runtime', mem.trySet(RUNTIME, longer)),
    mem.trySet(RUNTIME, periodUs),
    succeeds('a runtime of -1 must be accepted', mem.trySet(RUNTIME, UNLIMITED)),
    succeeds('a runtime of -1 must leave the period free', mem.trySet(PERIOD, half)),
    mem.trySet(PERIOD, periodUs),
  ]);
}

/** What the kernel holds itself shows in the least runtime that it accepts. */
async function serverPercent({ mem, periodUs }: Scene): Promise<number> {
  for (const percent of SERVER_PERCENTS) {
    const [{ error }] = await mem.under({}, [mem.trySet(RUNTIME, Math.ceil((periodUs * (percent + 1)) / 100))]);
    if (error !== 'EBUSY') return percent;
  }
  throw new SkipError('other deadline tasks hold much of the bandwidth');
}

/** One task for each CPU that shares the bandwidth. A faster CPU brings more, so they must be alike. */
async function startTasks({ machine }: Scene): Promise<Worker[]> {
  const cpus = machine.identity.allowedCpus;
  const capacities = await machine.batch(
    cpus.map((cpu) => machine.tryRead(`/sys/devices/system/cpu/cpu${cpu}/cpu_capacity`)),
  );
  if (capacities.some(({ error, data }) => !error && Number(data.toString()) !== 1024))
    throw new SkipError('the CPUs differ in capacity');
  const tasks = [];
  while (tasks.length < cpus.length) tasks.push(await machine.worker());
  return tasks;
}

async function checkAdmission(scene: Scene): Promise<void> {
  const { mem, machine, check, periodUs } = scene;
  const verify = verifier(check, mem);
  const tasks = await startTasks(scene);
  const held = await serverPercent(scene);
  const ask = (task: Worker, percent: number): Step<Outcome> =>
    reserve(machine, task, { periodNs: TASK_PERIOD_NS, percent });
  const all = (percent: number): Step<Outcome> =>
    machine
      .batch(tasks.map((task) => ask(task, percent)))
      .map((answers) => answers.find(({ error }) => error) ?? answers[0]!);
  const share = (percent: number): number => Math.round((periodUs * percent) / 100);
  const details = { tasks: `${tasks.length}, one for each CPU`, 'held by the kernel': `${held}% of each CPU` };
  await requireReservation(machine, tasks[0]!, { periodNs: TASK_PERIOD_NS, percent: 10 });

  for (const [when, settings] of [
    ['a shorter runtime', { [RUNTIME]: share(40) }],
    ['a longer period', { [RUNTIME]: share(80), [PERIOD]: 2 * periodUs }],
  ] as const) {
    await verify(settings, [
      answers(`${when} must refuse deadline tasks more than their share`, 'EBUSY', all(41), details),
      succeeds(`${when} must grant deadline tasks their share`, all(39 - held), details),
    ]);
  }
  await verify({ [RUNTIME]: share(40) }, [
    answers('a runtime too short for the admitted tasks must be refused', 'EBUSY', mem.trySet(RUNTIME, share(38))),
    answers('a period too long for the admitted tasks must be refused', 'EBUSY', mem.trySet(PERIOD, share(105))),
  ]);

  // Admission counts on a task being free to use every CPU.
  const pinned = await machine.worker({ cpu: machine.cpus[0] });
  await verify({}, [
    mem.trySet(RUNTIME, UNLIMITED),
    succeeds('-1 must admit deadline tasks without limit', all(100)),
    succeeds('-1 must admit a deadline task that is bound to one CPU', ask(pinned, 1)),
    release(machine, pinned),
    all(10),
  ]);
}

export default defineTest({
  name: 'sched_rt_bandwidth',
  doc: `kernel.sched_rt_runtime_us over sched_rt_period_us is the share of each CPU that deadline tasks may reserve.

    More gets EBUSY, and so does a write that would leave too little for those admitted. The runtime is never above the
    period, and -1 turns admission control off. See Documentation/scheduler/sched-deadline.rst.`,
  needs: { tunables: [PERIOD, RUNTIME], kernel: '3.14', vm: true },
  covers: [PERIOD, RUNTIME],

  async run(context) {
    const scene = { ...context, periodUs: Number(await context.mem.get(PERIOD)) };
    await checkOrder(scene);
    await checkAdmission(scene);
  },
});
