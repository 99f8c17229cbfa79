import { calc, type Context, defineTest, SkipError, type Step, type Worker } from '../../lib/index.ts';
import { answers, succeeds, verifier } from '../support/trials.ts';
import { peek } from '../support/worker-memory.ts';
import { type Event, mapBuffer, openEvent, startProfiler, tryEvent } from './support/events.ts';

const [FRAMES, CONTEXTS] = ['kernel.perf_event_max_stack', 'kernel.perf_event_max_contexts_per_stack'];
const SWITCHES: Event = { counts: 'switches', period: 1, sample: 'callChain' };
const IDLE: Event = { ...SWITCHES, flags: ['disabled'] };
/** Addresses from here to -1 are marks, such as "the kernel's part starts here". */
const LEAST_MARK = -4095n;
const AMPLE = { [FRAMES]: 64, [CONTEXTS]: 8 };

interface Chain {
  frames: number;
  marks: number;
}

/** The call chain of a worker that goes to sleep. */
function sampleChain({ machine }: Context, worker: Worker): Step<Chain | string> {
  const fd = openEvent(machine, worker, SWITCHES);
  const buffer = mapBuffer(machine, worker, fd, 2);
  const steps = machine.batch([
    fd,
    buffer,
    worker.call('nanosleep', machine.longs(0, 1_000_000), 0),
    peek(machine, worker, calc`${buffer}+${machine.pageBytes}`, 1024),
    worker.call('munmap', buffer, 2n * machine.pageBytes),
    worker.call('close', fd),
  ]);
  return steps.map(([, , , record]) => {
    const [header, length, ...rest] = machine.readLongs(record);
    const marks = rest.slice(0, Number(length)).filter((address) => address < 0n && address >= LEAST_MARK).length;
    return header ? { frames: Number(length) - marks, marks } : 'no sample was taken';
  });
}

async function checkChains(context: Context, worker: Worker): Promise<void> {
  const { mem, check } = context;
  const [whole] = await mem.under(AMPLE, [sampleChain(context, worker)]);
  for (const [tunable, part, limit] of [
    [FRAMES, 'frames', 1],
    [FRAMES, 'frames', 2],
    [CONTEXTS, 'marks', 0],
    [CONTEXTS, 'marks', 1],
  ] as const) {
    const name = `${tunable} of ${limit} must cut the ${part} of a chain to that number`;
    const [cut] = await mem.under({ ...AMPLE, [tunable]: limit }, [sampleChain(context, worker)]);
    if (typeof whole === 'string' || whole[part] <= limit) check.skip(name, "this kernel's call chains are no longer");
    else if (typeof cut === 'string') check.skip(name, `could not measure: ${cut}`);
    else check.equal(name, cut[part], limit, { 'without the limit': whole[part] });
  }
}

export default defineTest({
  name: 'perf_event_max_stack',
  doc: `kernel.perf_event_max_stack and max_contexts_per_stack bound the frames and the marks of a sampled call chain.

    An event that asks for more frames gets EOVERFLOW. While any event samples call chains, a write gets EBUSY. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: [FRAMES, CONTEXTS], kernel: '4.8', disruptive: true },
  covers: [FRAMES, CONTEXTS],

  async run(context) {
    const { mem, machine, check } = context;
    const worker = await startProfiler(machine, { counts: 'switches', flags: ['disabled'] });
    const [{ error }] = await mem.under({}, [mem.trySet(FRAMES, AMPLE[FRAMES]!)]);
    if (error === 'EBUSY') throw new SkipError('another program is sampling call chains');

    const verify = verifier(check, mem);
    const asking = (frames: number): ReturnType<typeof tryEvent> => tryEvent(machine, worker, { ...IDLE, frames });
    for (const limit of [3, 300]) {
      await verify({ [FRAMES]: limit }, [
        succeeds(`${limit} must grant an event that many frames`, asking(limit)),
        answers(`${limit} must refuse an event one frame more`, 'EOVERFLOW', asking(limit + 1)),
        succeeds(`${limit} must grant an event that names no depth`, asking(0)),
      ]);
    }
    const fd = openEvent(machine, worker, IDLE);
    await verify(AMPLE, [
      fd,
      ...[FRAMES, CONTEXTS].map((name) =>
        answers(`${name} must not change while in use`, 'EBUSY', mem.trySet(name, 4)),
      ),
      worker.call('close', fd),
    ]);
    await checkChains(context, worker);
  },
});
