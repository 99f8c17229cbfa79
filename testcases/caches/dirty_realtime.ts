import { type Context, defineTest, type Settings, SkipError, type Worker } from '../../lib/index.ts';
import { max } from '../support/numbers.ts';
import { requireOwnMachine } from './support/flusher.ts';
import { parseVmstat, realTimeThreshold } from './support/thresholds.ts';

const ITEMS = ['nr_dirty_threshold', 'nr_dirty_background_threshold'];
const READINGS = 5;

/** Ordinary and real-time readings take turns, and the median of their differences is judged. */
async function checkBonus(context: Context, worker: Worker, what: string, ...writes: Settings[]): Promise<void> {
  const { mem, machine, check } = context;
  const settings = writes.flatMap((each) => Object.entries(each));
  const turns = Array.from({ length: READINGS }, () =>
    machine.batch([machine.read('/proc/vmstat').map(parseVmstat), worker.read('/proc/vmstat').map(parseVmstat)]),
  );
  const [, readings] = await mem.under({}, [
    machine.batch(settings.map(([name, value]) => mem.trySet(name, value))),
    machine.batch(turns),
  ]);
  const medians = ITEMS.map((item) => {
    const pairs = readings.map(([ordinary, realTime]) => ({
      expected: realTimeThreshold(ordinary(item), ordinary('nr_dirty_threshold')),
      found: realTime(item),
    }));
    return pairs.sort((a, b) => Number(a.found - a.expected - (b.found - b.expected)))[READINGS >> 1]!;
  });
  // A ratio follows available memory, which moves between the readings.
  const isNear = ({ found, expected }: (typeof medians)[number]): boolean =>
    max(found - expected, expected - found) <= ('dirty_ratio' in writes.at(-1)! ? expected / 1000n : 0n);
  check.that(`a real-time task must get its bonus on ${what}`, medians.every(isNear), {
    written: settings.map(([name, value]) => `${name}=${value as bigint}`).join(', then '),
    expected: `${medians.map(({ expected }) => expected).join(' and ')} pages, as ${ITEMS.join(' and ')}`,
    found: medians.map(({ found }) => found).join(' and '),
    rule: "5/4 of an ordinary task's threshold + 1/32 of its dirty threshold",
  });
}

export default defineTest({
  name: 'dirty_realtime',
  doc: `Both dirty thresholds are a quarter higher for a real-time task, so that others are throttled before it is.

    It also gets a 32nd of the hard limit, which every change of vm.dirty_ratio or vm.dirty_bytes sets anew, along
    with the pace at which writers look at the thresholds. The test needs a VM, as other writers move that limit.
    See domain_dirty_limits() in mm/page-writeback.c.`,
  needs: {
    tunables: ['vm.dirty_ratio', 'vm.dirty_bytes', 'vm.dirty_background_ratio', 'vm.dirty_background_bytes'],
    files: ['/proc/vmstat'],
    kernel: '4.12',
  },
  covers: ['vm.dirty_ratio', 'vm.dirty_bytes', 'vm.dirty_background_ratio', 'vm.dirty_background_bytes'],

  async run(context) {
    const { mem, machine } = context;
    requireOwnMachine(context);
    await machine.stayOn(machine.cpus[0]!);
    const worker = await machine.worker();
    const { error } = await worker.call('sched_setscheduler', 0, 'SCHED_FIFO', machine.ints(1));
    if (error) throw new SkipError(`cannot make a task real-time: ${error}; its cgroup needs some real-time runtime`);

    const amounts = { dirty_background_bytes: 3000n * machine.pageBytes, dirty_bytes: 64_000n * machine.pageBytes };
    await checkBonus(context, worker, 'amounts', amounts);
    const own = await mem.get_sys_tune('dirty_ratio');
    const ratios = { dirty_background_ratio: 15, dirty_ratio: own > 50n ? 30 : 80 };
    await checkBonus(context, worker, 'ratios', ...(own === 0n ? [{ dirty_ratio: 1 }] : []), ratios);
    await checkBonus(
      context,
      worker,
      'a ratio that replaces an amount',
      { dirty_bytes: 2n * machine.pageBytes },
      ratios,
    );
  },
});
