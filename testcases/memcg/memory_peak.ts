import { defineTest, output, type Step, text } from '../../lib/index.ts';
import { checkPeak } from './support/charges.ts';
import { hold, type Load, prepare, requireSwap } from './support/load.ts';
import { about, NEEDS, SLACK, Stage, UNIT } from './support/stage.ts';

async function checkReset(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const group = await stage.top.child();
  const { worker } = await hold(stage, group, 'anonymous', UNIT);
  const loads: Load[] = [];
  for (const units of [3n, 2n, 1n]) loads.push(await prepare(stage, worker, 'anonymous', units * UNIT));
  const [toFour, toThree, toTwo] = loads.map((load) => machine.batch([load.fill(), load.release()]));

  // A worker holds the descriptors, so that they end with the test.
  const reader = await stage.worker(await stage.top.child());
  const open = (): Step<bigint> => reader.must('openat', 'AT_FDCWD', text(group.path('peak')), 'O_RDWR');
  const [first, second, plain] = await machine.batch([open(), open(), open()]);
  const reset = (fd: bigint): Step<unknown> => reader.call('write', fd, text('reset'), 5);
  const read = (fd: bigint): Step<bigint> =>
    reader
      .call('pread64', fd, output(24), 24, 0)
      .map(({ data }) => BigInt(parseInt(data.toString()) || 0) / machine.pageBytes);

  const [, , fresh, unwritten] = await machine.batch([toFour!, reset(first), read(first), read(plain)]);
  await stage.pages('a write must start memory.peak anew, from the usage', fresh, about(UNIT));
  await stage.pages('a write must leave memory.peak alone for other descriptors', unwritten, about(4n * UNIT));
  const [, risen, , , kept, later] = await machine.batch([
    toThree!,
    read(first),
    reset(second),
    toTwo!,
    read(first),
    read(second),
  ]);
  await stage.pages('memory.peak must rise again after a write', risen, about(3n * UNIT));
  await stage.pages('each descriptor must have the memory.peak since its own write', later, about(2n * UNIT));
  await stage.pages("a write must not cut short another descriptor's new memory.peak", kept, about(3n * UNIT));
}

async function checkSwap(stage: Stage): Promise<void> {
  await requireSwap(stage);
  const parent = await stage.top.child();
  const group = await parent.child();
  const load = await hold(stage, group, 'anonymous', UNIT);
  const [before, , swapped] = await stage.context.machine.batch([
    group.pages('swap.peak'),
    load.pageOut(),
    load.swapped(),
  ]);
  await stage.pages('memory.swap.peak must not count memory', before, [0n]);
  await load.release();
  await stage.pages('memory.swap.peak must be the most swap that was used', await group.pages('swap.peak'), [
    swapped,
    swapped + SLACK,
  ]);
  await stage.pages("a parent's memory.swap.peak must count its child's", await parent.pages('swap.peak'), [
    swapped,
    swapped + SLACK,
  ]);
}

export default defineTest({
  name: 'memory_peak',
  doc: `memory.peak is the most that a cgroup and the groups below it have held at one time.

    From Linux 6.12 a write starts it anew for that descriptor, and for no other. memory.swap.peak is the same for
    swap. See Documentation/admin-guide/cgroup-v2.rst.`,
  needs: NEEDS,
  covers: ['memory.peak', 'memory.swap.peak'],

  async run(context) {
    const stage = await Stage.open(context, 2);
    await stage.top.require('peak', 'Linux 5.19');
    await stage.play({
      'the peak': (it) => checkPeak(it, 'peak'),
      ...(context.machine.atLeast('6.12') && { 'a new start': checkReset }),
      ...((await context.machine.exists(stage.top.path('swap.peak'))) && { 'the peak of swap': checkSwap }),
    });
  },
});
