import { defineTest, type Step } from '../../lib/index.ts';
import { mostBytes } from '../../lib/catalogue/values.ts';
import { BEFORE_V2 } from '../support/listener.ts';
import { checkPeak } from './support/charges.ts';
import { reclaimAt } from './support/limits.ts';
import { hold } from './support/load.ts';
import { about, NEEDS, SLACK, Stage, UNIT } from './support/stage.ts';

async function checkBusy(stage: Stage): Promise<void> {
  const { machine, check } = stage.context;
  const group = await stage.top.child({ limit_in_bytes: 4n * UNIT });
  const load = await hold(stage, group, 'locked', UNIT);
  const [answer, limit, left] = await machine.batch([
    group.trySet('limit_in_bytes', UNIT / 2n),
    group.pages('limit_in_bytes'),
    load.resident(),
  ]);
  check.equal(
    'a limit below what cannot be reclaimed must be refused, and change nothing',
    [answer, limit, left],
    ['EBUSY', 4n * UNIT, UNIT],
  );
}

async function checkResets(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const group = await stage.top.child({ limit_in_bytes: 2n * UNIT });
  const { worker } = await hold(stage, group, 'locked', UNIT);
  const load = await hold(stage, worker, 'lazily freed', 2n * UNIT);
  const [, peak, failures] = await machine.batch([
    load.release(),
    group.pages('max_usage_in_bytes'),
    group.number('failcnt'),
  ]);
  await stage.pages('memory.max_usage_in_bytes must stop at the limit', peak, [2n * UNIT]);
  const [, kept, cleared] = await machine.batch([
    group.set({ failcnt: '0' }),
    group.pages('max_usage_in_bytes'),
    group.number('failcnt'),
  ]);
  await stage.expect(
    'a write must clear memory.failcnt, and nothing else',
    failures > 0n && cleared === 0n && kept === peak,
    { before: failures, after: cleared, peak: kept },
  );
  const [, fresh] = await machine.batch([group.set({ max_usage_in_bytes: '0' }), group.pages('max_usage_in_bytes')]);
  await stage.pages('a write must start memory.max_usage_in_bytes anew, from the usage', fresh, about(UNIT));
}

async function checkInherited(stage: Stage): Promise<void> {
  const { machine, check } = stage.context;
  const top = await stage.top.child({ limit_in_bytes: 4n * UNIT });
  const leaf = await (await top.child()).child({ limit_in_bytes: 6n * UNIT });
  const inForce = (): Step<bigint> => leaf.count('stat', 'hierarchical_memory_limit');
  const [above, , own, , none] = await machine.batch([
    inForce(),
    top.set({ limit_in_bytes: '-1' }),
    inForce(),
    leaf.set({ limit_in_bytes: '-1' }),
    inForce(),
  ]);
  const { pageBytes } = machine;
  check.equal(
    'hierarchical_memory_limit must be the lowest limit from the group up',
    [above, own, none],
    [4n * UNIT * pageBytes, 6n * UNIT * pageBytes, mostBytes(pageBytes)],
  );
}

async function checkForceEmpty(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const parent = await stage.top.child();
  const own = await hold(stage, parent, 'page cache', UNIT);
  const below = await hold(stage, await parent.child(), 'lazily freed', UNIT);
  const outside = await hold(stage, await stage.top.child(), 'lazily freed', UNIT);
  const [, ofOwn, ofBelow, ofOutside] = await machine.batch([
    parent.set({ force_empty: '0' }),
    own.resident(),
    below.resident(),
    outside.resident(),
  ]);
  await stage.pages('memory.force_empty must empty a group and those below it', ofOwn + ofBelow, [0n, SLACK]);
  await stage.pages('memory.force_empty must take nothing from a group outside', ofOutside, [UNIT]);
}

export default defineTest({
  name: 'memory_v1_limit',
  doc: `In cgroup v1, a group and those below it stay within memory.limit_in_bytes by reclaim.

    A lower limit reclaims at once, or is refused with EBUSY. memory.failcnt counts how often it was met, and
    memory.max_usage_in_bytes keeps the most that was used, each until it is written. memory.force_empty reclaims all.
    See Documentation/admin-guide/cgroup-v1/memory.rst.`,
  needs: NEEDS,
  covers: ['memory.limit_in_bytes', 'memory.failcnt', 'memory.max_usage_in_bytes', 'memory.force_empty'],
  typicalSeconds: 0.6,
  earlyTurn: BEFORE_V2,

  async run(context) {
    const stage = await Stage.open(context, 1);
    await stage.play({
      ...reclaimAt({ file: 'limit_in_bytes', none: '-1', leeway: 0n, hits: (group) => group.number('failcnt') }),
      'a limit below locked memory': checkBusy,
      'the peak': (it) => checkPeak(it, 'max_usage_in_bytes'),
      'starting anew': checkResets,
      'the limit in force': checkInherited,
      'memory.force_empty': checkForceEmpty,
    });
  },
});
