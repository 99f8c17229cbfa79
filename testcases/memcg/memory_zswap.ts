import { calc, defineTest, SkipError, type Step, text } from '../../lib/index.ts';
import { requireDisruptive } from '../support/bystanders.ts';
import type { Group } from './support/group.ts';
import { type Load, prepare, requireSwap } from './support/load.ts';
import { forEach, NEEDS, SLACK, Stage, UNIT } from './support/stage.ts';

const ENABLED = '/sys/module/zswap/parameters/enabled';

const PAGES = UNIT / 2n;
/** One part in so many of each page is noise, so it cannot be compressed to less. */
const SHARE = 8n;
const ALLOWED = PAGES / SHARE / 4n;

async function holdNoise(stage: Stage, group: Group): Promise<Load> {
  const { machine } = stage.context;
  const load = await prepare(stage, group, 'anonymous', PAGES);
  const noise = load.worker.must('openat', 'AT_FDCWD', text('/dev/urandom'), 'O_RDONLY');
  const page = calc`i * ${machine.pageBytes} + ${load.address}`;
  await machine.batch([noise, load.worker.repeat(PAGES, 'read', noise, page, machine.pageBytes / SHARE)]);
  return load;
}

/** The size of a group's share of the pool, once the statistics have caught up with that of at least so many pages. */
function poolOf(stage: Stage, group: Group, least = 0n): Promise<bigint> {
  return stage.until(
    () => group.pages('zswap.current'),
    (pages) => pages >= least,
  );
}

async function checkPool(stage: Stage): Promise<void> {
  const parent = await stage.top.child();
  const group = await parent.child();
  const load = await holdNoise(stage, group);
  const refusals = (): Step<bigint> => stage.context.machine.number('/proc/vmstat', 'pswpout ');
  const [before, , swapped, after] = await stage.context.machine.batch([
    refusals(),
    load.pageOut(),
    load.swapped(),
    refusals(),
  ]);
  // On a live machine, others may have filled the pool.
  if (after > before && stage.context.machine.kind !== 'vm')
    throw new SkipError('could not measure: pages went to a swap device meanwhile');
  const size = await poolOf(stage, group, swapped / SHARE);
  await stage.pages('memory.zswap.current must be the compressed size', size, [swapped / SHARE, PAGES / 2n], {
    swapped,
  });
  await stage.pages("a parent's memory.zswap.current must count its child's", await poolOf(stage, parent, size), [
    size,
  ]);
  const stored = await stage.until(
    () => group.count('stat', 'zswapped').map((bytes) => bytes / stage.context.machine.pageBytes),
    (pages) => pages >= swapped,
  );
  await stage.pages('memory.stat must count the pages in the pool as zswapped', stored, [swapped]);
  await load.release();
  await stage.pages(
    'freed memory must leave memory.zswap.current',
    await stage.until(
      () => group.pages('zswap.current'),
      (pages) => pages < size / 2n,
    ),
    [0n, size / 2n - 1n],
  );
}

async function checkMax(stage: Stage, whose: 'its own' | "its parent's"): Promise<void> {
  const parent = await stage.top.child();
  const group = await parent.child();
  for (const [limit, promise] of [
    [0n, `0 for ${whose} memory.zswap.max must keep a group out of the pool`],
    [ALLOWED, `a group must use the pool up to ${whose} memory.zswap.max`],
  ] as const) {
    const load = await holdNoise(stage, group);
    await (whose === 'its own' ? group : parent).set({ 'zswap.max': limit });
    const [, swapped] = await stage.context.machine.batch([load.pageOut(), load.swapped()]);
    // The kernel looks at the size before it adds a page, and may write older ones back to make room.
    const least = limit === 0n ? 0n : 1n;
    await stage.pages(promise, await poolOf(stage, group, least), [least, limit + least], { limit, swapped });
    await stage.pages(
      `what ${whose} memory.zswap.max of ${limit} pages keeps out must go to the swap device`,
      swapped,
      [PAGES],
    );
  }
}

async function checkWriteback(stage: Stage, whose: 'its own' | "its parent's"): Promise<void> {
  const { machine } = stage.context;
  const top = await stage.top.child({ 'zswap.max': 0n });
  const parent = await top.child();
  const group = await parent.child();
  const [load, control] = [await holdNoise(stage, group), await holdNoise(stage, await top.child())];
  const switched = whose === 'its own' ? group : parent;
  const residentOnceGone = (gone: Load): Promise<readonly [unknown, bigint, bigint]> =>
    stage.until(
      () => machine.batch([top.shrinkTo(0n), gone.resident(), load.resident()]),
      ([, pages]) => pages < SLACK,
    );

  await switched.set({ 'zswap.writeback': '0' });
  const [, ofControl, kept] = await residentOnceGone(control);
  await stage.expect(
    `0 for ${whose} memory.zswap.writeback must keep a group off the swap device`,
    kept === PAGES && ofControl < SLACK,
    { held: PAGES, kept, 'another group kept': ofControl },
  );
  await top.set({ 'zswap.max': 'max' });
  const [, left] = await residentOnceGone(load);
  await stage.pages(`0 for ${whose} memory.zswap.writeback must leave a group the pool`, left, [0n, SLACK]);
}

export default defineTest({
  name: 'memory_zswap',
  doc: `A cgroup's share of the compressed swap pool stays within its memory.zswap.max, and the rest goes to the device.

    memory.zswap.current reports that share. With memory.zswap.writeback at 0 (from Linux 6.8), the pool is the only
    way out. A parent's values bind its children. Where zswap is off, it is turned on for the test, which on a live
    machine takes \`--allow-disruptive\`. See Documentation/admin-guide/cgroup-v2.rst.`,
  needs: NEEDS,
  covers: ['memory.zswap.max', 'memory.zswap.current', 'memory.zswap.writeback'],
  typicalSeconds: 0.4,

  async run(context) {
    const { mem, machine } = context;
    const stage = await Stage.open(context, 2);
    await stage.top.require('zswap.max', 'Linux 5.19 and CONFIG_ZSWAP');
    await requireSwap(stage);
    if ((await mem.get(ENABLED)) !== 'Y') {
      requireDisruptive(context, "would turn on zswap for other programs' memory");
      const { error } = await mem.trySet(ENABLED, 'Y', { unlisted: true });
      if (error) throw new SkipError(`cannot turn on zswap, which may lack its compressor's module: ${error}`);
    }
    const owners = ['its own', "its parent's"] as const;
    const hasWriteback = await machine.exists(stage.top.path('zswap.writeback'));
    await stage.play({
      'the size of the pool': checkPool,
      ...forEach(owners, (whose) => `a group under ${whose} limit`, checkMax),
      ...forEach(hasWriteback ? owners : [], (whose) => `a group under ${whose} ban on writeback`, checkWriteback),
    });
  },
});
