import { tunablePath } from '../../lib/catalogue/names.ts';
import { saveTunable } from '../../lib/catalogue/saving.ts';
import { type Context, defineTest, type Outcome, type Step, type Worker } from '../../lib/index.ts';
import { answers, succeeds, verifier } from '../support/trials.ts';
import { type Event, openEvent, startProfiler, tryEvent } from './support/events.ts';

const [RATE, PERCENT] = ['kernel.perf_event_max_sample_rate', 'kernel.perf_cpu_time_max_percent'];
const USUAL_PERCENT = 25;
const WARNING = 'Dynamic interrupt throttling disabled';

const sampling = (perSecond: number): Event => ({ flags: ['disabled', 'frequency'], period: perSecond });

async function checkLimit(context: Context, worker: Worker, limit: number): Promise<void> {
  const { mem, machine, check } = context;
  const fd = openEvent(machine, worker, sampling(1));
  const change = (to: number): Step<Outcome> => worker.call('ioctl', fd, 'PERF_EVENT_IOC_PERIOD', machine.longs(to));
  await verifier(check, mem)({}, [
    succeeds(`a rate of ${limit} must be accepted`, mem.trySet(RATE, limit)),
    succeeds(`${limit} must grant a new event that frequency`, tryEvent(machine, worker, sampling(limit))),
    answers(`${limit} must refuse a new event one more`, 'EINVAL', tryEvent(machine, worker, sampling(limit + 1))),
    fd,
    succeeds(`${limit} must let an event change to that frequency`, change(limit)),
    answers(`${limit} must not let an event change to one more`, 'EINVAL', change(limit + 1)),
    worker.call('close', fd),
  ]);
}

async function checkPercent(context: Context, percent: number, throttles: boolean): Promise<void> {
  const { mem, machine, check } = context;
  const { length } = await machine.kernelLog();
  await verifier(check, mem)({ [PERCENT]: percent }, [
    answers(
      `a share of ${percent} must ${throttles ? 'accept' : 'refuse'} a write of the rate`,
      throttles ? 'success' : 'EINVAL',
      mem.trySet(RATE, 2000),
    ),
  ]);
  const hasWarned = (await machine.kernelLog()).includes(WARNING, length);
  check.that(
    `a share of ${percent} must ${throttles ? 'not ' : ''}warn that nothing is throttled`,
    hasWarned !== throttles,
    {
      [`"${WARNING}" in the kernel's log`]: hasWarned,
    },
  );
}

export default defineTest({
  name: 'perf_event_max_sample_rate',
  doc: `No perf event may ask for more than kernel.perf_event_max_sample_rate samples in a second.

    One more gets EINVAL, when it is opened and when it is changed. With kernel.perf_cpu_time_max_percent at 0 or 100
    the kernel never lowers the rate, warns of that, and takes no write of it. See perf_event_open(2).`,
  needs: { tunables: [RATE, PERCENT], kernel: '4.9', kernelLog: true, vm: true },
  covers: [RATE, PERCENT],

  async run(context) {
    const { mem, machine } = context;
    const worker = await startProfiler(machine);
    // The kernel may lower the rate by itself, so `mem` does not put it back.
    await machine.batch([mem.set(PERCENT, USUAL_PERCENT), saveTunable(machine, tunablePath(RATE))]);
    for (const limit of [1000, 200_000]) await checkLimit(context, worker, limit);
    for (const percent of [0, 1, 99, 100]) await checkPercent(context, percent, percent % 100 !== 0);
  },
});
