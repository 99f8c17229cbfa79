import { calc, defineTest, type Step } from '../../lib/index.ts';
import { BEFORE_V2 } from '../support/listener.ts';
import { hold, prepare, requireSwap } from './support/load.ts';
import { about, BATCH, NEEDS, SLACK, Stage, UNIT } from './support/stage.ts';

const [LIMIT, BOTH] = ['limit_in_bytes', 'memsw.limit_in_bytes'];

async function checkOrder(stage: Stage): Promise<void> {
  const { machine, check } = stage.context;
  const group = await stage.top.child({ [LIMIT]: UNIT, [BOTH]: 2n * UNIT });
  const tries = [
    [BOTH, UNIT - 1n],
    [LIMIT, 2n * UNIT + 1n],
    [LIMIT, 2n * UNIT],
    [LIMIT, UNIT],
    [BOTH, UNIT],
  ] as const;
  const [below, above, ...equal] = await machine.batch(tries.map(([file, pages]) => group.trySet(file, pages)));
  check.equal('memory.memsw.limit_in_bytes must not go below memory.limit_in_bytes', below, 'EINVAL');
  check.equal('memory.limit_in_bytes must not go above memory.memsw.limit_in_bytes', above, 'EINVAL');
  check.equal(
    'the two limits must be able to be equal',
    equal,
    equal.map(() => 'success'),
  );
  const inForce = await (await group.child()).count('stat', 'hierarchical_memsw_limit');
  check.equal("hierarchical_memsw_limit must be a parent's lower limit", inForce, UNIT * machine.pageBytes);
}

async function checkSum(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const parent = await stage.top.child();
  const group = await parent.child();
  const load = await hold(stage, group, 'anonymous', 2n * UNIT);
  // A round of reclaim that only starts the writing frees nothing, and so ends in EBUSY.
  const [answer, swapped, usage, both] = await stage.until(
    () =>
      machine.batch([group.trySet(LIMIT, UNIT), load.swapped(), group.usage(), group.pages('memsw.usage_in_bytes')]),
    ([found]) => found !== 'EBUSY',
  );
  await stage.expect(
    'lowering memory.limit_in_bytes must swap',
    answer === 'success' && swapped >= UNIT && usage <= UNIT,
    { answer, swapped, usage },
  );
  await stage.pages('memory.memsw.usage_in_bytes must count memory and swap together', both, about(load.pages));
  const [least, most] = about(both - usage);
  for (const [whose, line, owner] of [
    ["a group's", 'swap', group],
    ["a parent's", 'total_swap', parent],
  ] as const) {
    const counted = await stage.until(
      () => owner.count('stat', line).map((bytes) => bytes / machine.pageBytes),
      (pages) => pages >= least,
    );
    await stage.pages(`${whose} memory.stat must count the pages in swap`, counted, [least, most]);
  }
  const refusal = await group.trySet(BOTH, UNIT);
  await stage.expect('memory.memsw.limit_in_bytes must not be met by swapping', refusal === 'EBUSY', {
    answer: refusal,
  });
  const [, , left] = await machine.batch([
    load.release(),
    group.set({ force_empty: '0' }),
    group.pages('memsw.usage_in_bytes'),
  ]);
  await stage.pages('freed memory must leave memory.memsw.usage_in_bytes', left, [0n, 2n * SLACK]);
}

async function checkGrowth(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const group = await stage.top.child({ [LIMIT]: UNIT, [BOTH]: 2n * UNIT, oom_control: '1' });
  const { worker, address, pages } = await prepare(stage, group, 'anonymous', 3n * UNIT);
  // With the killer off, a system call that needs a page fails. The helper stops the worker before it needs one itself.
  const filling = worker.repeat(pages, 'clock_gettime', 'CLOCK_MONOTONIC', calc`i * ${machine.pageBytes} + ${address}`);
  const job = worker.background(filling);
  const state = (): Step<[boolean, bigint]> => machine.batch([job.running, group.count('oom_control', 'under_oom')]);
  await job.start;
  await stage.until(state, ([running, waiting]) => !running || waiting > 0n);
  const [peak, peakOfBoth] = await machine.batch([
    group.pages('max_usage_in_bytes'),
    group.pages('memsw.max_usage_in_bytes'),
  ]);
  // Once a whole batch does not fit that limit, the kernel swaps no more to meet the other one.
  await stage.pages(
    'a group must grow into swap up to memory.memsw.limit_in_bytes',
    peakOfBoth,
    [2n * UNIT - BATCH, 2n * UNIT + SLACK],
    { 'most in memory': peak },
  );
  const failures = await group.number('memsw.failcnt');
  await stage.expect('meeting memory.memsw.limit_in_bytes must be counted', failures > 0n, {
    'memsw.failcnt': failures,
  });
}

async function checkSwappiness(stage: Stage): Promise<void> {
  const { mem, machine, check } = stage.context;
  const ofMachine = await mem.get('swappiness');
  const parent = await stage.top.child({ swappiness: '0' });
  const group = await parent.child();
  check.equal("a new group must have its parent's memory.swappiness", await group.number('swappiness'), 0n);
  check.equal("a group's memory.swappiness must leave vm.swappiness alone", await mem.get('swappiness'), ofMachine);
  const load = await hold(stage, group, 'anonymous', UNIT);
  const swapOut = (): Step<bigint> =>
    machine.batch([group.set({ force_empty: '0' }), load.swapped()]).map(([, pages]) => pages);
  await stage.pages('memory.swappiness 0 must keep the reclaim of a group from swapping', await swapOut(), [0n]);
  await group.set({ swappiness: '1' });
  const swapped = await stage.until(swapOut, (pages) => pages >= UNIT - SLACK);
  await stage.pages("memory.swappiness 1 must let a group swap, whatever its parent's", swapped, about(UNIT));
}

export default defineTest({
  name: 'memory_v1_swap',
  doc: `In cgroup v1, a group's memory and swap together stay within memory.memsw.limit_in_bytes.

    That limit is never below memory.limit_in_bytes, and swapping does not help to meet it. With a memory.swappiness of
    0, which a new group takes from its parent, a group does not swap. See Documentation/admin-guide/cgroup-v1/memory.rst.`,
  needs: NEEDS,
  covers: [
    'memory.memsw.limit_in_bytes',
    'memory.memsw.usage_in_bytes',
    'memory.memsw.max_usage_in_bytes',
    'memory.memsw.failcnt',
    'memory.swappiness',
  ],
  typicalSeconds: 0.6,
  earlyTurn: BEFORE_V2,

  async run(context) {
    const stage = await Stage.open(context, 1);
    await stage.top.require(BOTH, 'CONFIG_SWAP, and no swapaccount=0');
    await requireSwap(stage);
    await stage.top.set({ swappiness: '60' });
    await stage.play({
      'the order of the limits': checkOrder,
      'the sum of memory and swap': checkSum,
      'growing into swap': checkGrowth,
      'memory.swappiness': checkSwappiness,
    });
  },
});
