import { defineTest, type Numeric, type Outcome, output, SkipError, type Step, type Worker } from '../../lib/index.ts';
import { answers, script, succeeds, type Trial, yields } from '../support/trials.ts';

const [TUNABLE, AIO_NR] = ['fs.aio-max-nr', '/proc/sys/fs/aio-nr'];
const ROOM = 100n;
const DEFAULT = 65536n;

export default defineTest({
  name: 'aio-max-nr',
  doc: `fs.aio-max-nr is how many events all contexts of asynchronous I/O may be set up for together.

    Each counts for exactly what io_setup(2) asked, as fs.aio-nr shows, and one event more gets EAGAIN, for root too.
    See Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: [TUNABLE], files: [AIO_NR], disruptive: true },
  covers: [TUNABLE],

  async run({ mem, machine, check }) {
    const [first, second] = [await machine.worker(), await machine.worker()];
    const others = await machine.number(AIO_NR);
    const setUp = (worker: Worker, events: Numeric): Step<Outcome> => worker.call('io_setup', events, output(8));
    const inUse = (): Step<bigint> => machine.number(AIO_NR).map((events) => events - others);
    const verdicts: (() => void)[] = [];
    async function under(limit: bigint, entries: (Trial | Step<unknown>)[]): Promise<void> {
      const [trials, settings] = [script(entries), { [TUNABLE]: limit }];
      const results = await mem.under(settings, trials.steps);
      verdicts.push(() => trials.judge(check, settings, results));
    }

    let context = 0n;
    const most = setUp(first, ROOM - 2n).map((outcome) => {
      context = machine.readLongs(outcome.data)[0] ?? 0n;
      return outcome;
    });
    const unwritable = first.mmap(machine.pageBytes, { prot: 'PROT_READ' });
    await under(0n, [answers('a limit of 0 must refuse even one event', 'EAGAIN', setUp(first, 1))]);
    await under(others + ROOM, [
      answers('a context of one event more than the limit must be refused', 'EAGAIN', setUp(first, ROOM + 1n)),
      unwritable,
      first.call('io_setup', 1, unwritable),
      yields('a context that could not be handed over must count for nothing', inUse(), 0n),
      succeeds('a context below the limit must be granted', most),
      yields('fs.aio-nr must count exactly the events that were asked for', inUse(), ROOM - 2n),
      answers('the contexts of all processes must count together', 'EAGAIN', setUp(second, 3)),
      succeeds('a context that reaches the limit exactly must be granted', setUp(second, 2)),
      answers('one event more must be refused', 'EAGAIN', setUp(second, 1)),
      yields('a refused context must count for nothing', inUse(), ROOM),
    ]);
    await under(others + 1n, [answers('a limit below what is in use must refuse more', 'EAGAIN', setUp(first, 1))]);
    await under(others + ROOM, [
      first.call('io_destroy', context),
      yields('destroying a context must give back exactly its events', inUse(), 2n),
      succeeds('destroying a context must make room', setUp(second, ROOM - 2n)),
    ]);
    await under(2n ** 32n, [
      succeeds('a limit beyond 32 bits must grant a context larger than the default', setUp(second, DEFAULT + 1n)),
    ]);

    const [, left] = await machine.batch([second.stop(), inUse()]);
    if (left !== 0n && machine.kind !== 'vm')
      throw new SkipError('could not measure: other programs set up or destroyed contexts meanwhile');
    for (const judge of verdicts) judge();
    check.equal('the end of a process must give back its events', left, 0n);
  },
});
