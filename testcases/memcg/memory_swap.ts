import { defineTest, type Step } from '../../lib/index.ts';
import type { Group } from './support/group.ts';
import { hold, type Kind, prepare, requireSwap } from './support/load.ts';
import { about, forEach, NEEDS, SLACK, Stage, UNIT } from './support/stage.ts';
import { watchFilling } from './support/throttle.ts';

/** No multiple of a batch or a cluster. */
const ALLOWED = UNIT / 2n + 3n;

async function checkMax(stage: Stage, whose: 'its own' | "its parent's"): Promise<void> {
  const { machine } = stage.context;
  const parent = await stage.top.child();
  const group = await parent.child();
  const limited = whose === 'its own' ? group : parent;
  const load = await hold(stage, group, 'anonymous', UNIT);
  const under = async (limit: bigint | 'max'): Promise<{ swapped: bigint; charged: bigint }> => {
    const [, , swapped, charged] = await machine.batch([
      limited.set({ 'swap.max': limit }),
      load.pageOut(),
      load.swapped(),
      limited.pages('swap.current'),
    ]);
    return { swapped, charged };
  };

  await stage.pages(`0 for ${whose} memory.swap.max must keep a group out of swap`, (await under(0n)).swapped, [0n]);
  const some = await under(ALLOWED);
  await stage.pages(`a group must swap up to ${whose} memory.swap.max, to the page`, some.swapped, [ALLOWED]);
  await stage.pages(`${whose} memory.swap.current must count what a group has swapped`, some.charged, [some.swapped]);
  const { max = 0n, fail = 0n, high = 0n } = await ((await stage.eventsRise()) ? limited : group).table('swap.events');
  await stage.expect(
    `meeting ${whose} memory.swap.max must count as max and fail alone`,
    max > 0n && fail > 0n && high === 0n,
    { max, fail, high },
  );
  await stage.pages(
    `lowering ${whose} memory.swap.max must leave what is in swap, and let no more in`,
    (await under(1n)).swapped,
    [some.swapped],
  );
  await stage.pages(`lifting ${whose} memory.swap.max must let the rest in`, (await under('max')).swapped, [UNIT]);
}

async function checkReclaim(stage: Stage, kind: Kind): Promise<void> {
  const group = await stage.top.child({ 'swap.max': ALLOWED });
  const load = await hold(stage, group, kind, UNIT);
  const [, swapped, charged] = await stage.context.machine.batch([
    group.shrinkTo(0n),
    load.swapped(),
    group.pages('swap.current'),
  ]);
  await stage.pages(`reclaim must swap ${kind} memory up to memory.swap.max`, swapped, [ALLOWED - SLACK, ALLOWED], {
    charged,
  });
}

/** Pages that are on their way to the disk stay in RAM until reclaim comes by again. */
function afterReclaim(stage: Stage, group: Group, read: () => Step<bigint>): Promise<bigint> {
  return stage.until(
    () => stage.context.machine.batch([group.shrinkTo(0n), read()]).map(([, pages]) => pages),
    (pages) => pages <= SLACK,
  );
}

async function checkReturn(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const [group, other] = [await stage.top.child(), await stage.top.child()];
  const load = await hold(stage, group, 'anonymous', UNIT);
  await machine.batch([other.admit(load.worker), load.pageOut()]);
  await stage.pages(
    'swap must be charged to the group that has the page',
    await group.pages('swap.current'),
    about(UNIT),
  );
  await stage.pages(
    'memory that is in swap must leave memory.current',
    await afterReclaim(stage, group, () => group.usage()),
    about(0n),
  );
  const [, back, joined] = await machine.batch([load.fill(), group.usage(), other.usage()]);
  await stage.pages('memory from swap must be charged to the group that it came from', back, about(UNIT), {
    'the group of the process': joined,
  });
  await machine.batch([load.pageOut(), load.release()]);
  await stage.pages(
    'freed memory must leave memory.swap.current',
    await afterReclaim(stage, group, () => group.pages('swap.current')),
    about(0n),
  );
}

async function checkHigh(stage: Stage): Promise<void> {
  const { machine, check } = stage.context;
  await stage.top.require('swap.high', 'Linux 5.8');
  const group = await stage.top.child({ 'swap.high': UNIT + SLACK });
  const load = await hold(stage, group, 'anonymous', UNIT);
  const [some, more] = [
    await prepare(stage, load.worker, 'anonymous', UNIT),
    await prepare(stage, load.worker, 'anonymous', 4n * UNIT),
  ];
  const [, , early] = await machine.batch([load.pageOut(), some.fill(), group.count('swap.events', 'high')]);
  await stage.expect('a group within memory.swap.high must count no event', early === 0n, { high: early });

  await group.set({ 'swap.high': UNIT / 4n });
  // The helper asks for the pages, as the worker's next charge may put it to sleep.
  const [, charged] = await machine.batch([group.shrinkTo(0n), group.pages('swap.current')]);
  await stage.expect('memory.swap.high must not keep memory out of swap', charged >= 2n * UNIT - SLACK, {
    held: 2n * UNIT,
    swapped: charged,
  });
  check.equal('a group far above memory.swap.high must be held back', await watchFilling(stage, more), 'held back');
  const { high = 0n, max } = await group.table('swap.events');
  check.that('being above memory.swap.high must count as high alone', high > 0n && max === 0n, { high, max });
}

export default defineTest({
  name: 'memory_swap',
  doc: `A cgroup swaps up to its memory.swap.max and no further, and is slowed down above its memory.swap.high.

    The limit is exact, binds the groups below, and follows a change while memory is in swap. Swap is charged to the
    group that had the page, which gets it back. memory.swap.current and memory.swap.events report all that. See
    Documentation/admin-guide/cgroup-v2.rst.`,
  needs: NEEDS,
  covers: ['memory.swap.max', 'memory.swap.high', 'memory.swap.current', 'memory.swap.events'],
  typicalSeconds: 0.6,

  async run(context) {
    const stage = await Stage.open(context, 2);
    await stage.top.require('swap.max', 'CONFIG_SWAP, and no swapaccount=0');
    await requireSwap(stage);
    await stage.play({
      ...forEach(['its own', "its parent's"] as const, (whose) => `a group under ${whose} limit`, checkMax),
      ...forEach<Kind>(['anonymous', 'shared'], (kind) => `reclaiming ${kind} memory`, checkReclaim),
      'the way to swap and back': checkReturn,
      'memory.swap.high': checkHigh,
    });
  },
});
