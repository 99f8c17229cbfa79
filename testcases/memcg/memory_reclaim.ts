import { defineTest } from '../../lib/index.ts';
import { DISPENSABLE, hold, type Kind, requireSwap } from './support/load.ts';
import { forEach, NEEDS, SLACK, Stage, UNIT } from './support/stage.ts';

async function checkAmount(stage: Stage, kind: Kind): Promise<void> {
  const { machine, check } = stage.context;
  const group = await stage.top.child();
  const load = await hold(stage, group, kind, 4n * UNIT);
  const ask = async (pages: bigint): Promise<[string, bigint]> => {
    const [before, answer, after] = await machine.batch([
      load.resident(),
      group.trySet('reclaim', pages),
      load.resident(),
    ]);
    return [answer, before - after];
  };

  const [none, idle] = await ask(0n);
  await stage.expect(`asking memory.reclaim for 0 must take no ${kind} memory`, none === 'success' && idle === 0n, {
    answer: none,
    freed: idle,
  });
  const [answer, freed] = await ask(UNIT);
  await stage.expect(`memory.reclaim must succeed where there is enough ${kind} memory`, answer === 'success', {
    answer,
  });
  // The kernel may overshoot, as it goes by lists and not by pages, but it stops once it has enough.
  await stage.pages(
    `memory.reclaim must free as much ${kind} memory as it is asked for, and not all`,
    freed,
    [UNIT - SLACK, load.pages - UNIT],
    { asked: UNIT },
  );
  const [short] = await ask(8n * UNIT);
  check.equal(`memory.reclaim must say EAGAIN where there is too little ${kind} memory`, short, 'EAGAIN');
  await stage.pages(
    `memory.reclaim must free all the ${kind} memory that it can before it gives up`,
    await load.resident(),
    [0n, SLACK],
  );
  const { high, max, oom } = await group.table('events');
  check.equal(`reclaiming ${kind} memory on request must count as no event of a limit`, [high, max, oom], [0n, 0n, 0n]);
}

async function checkReach(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const parent = await stage.top.child();
  const below = await hold(stage, await parent.child(), 'lazily freed', UNIT);
  const guarded = await hold(stage, await parent.child({ min: 'max' }), 'lazily freed', UNIT);
  const outside = await hold(stage, await stage.top.child(), 'lazily freed', UNIT);
  const locked = await hold(stage, below.worker, 'locked', UNIT);
  const [, [ofBelow, ofGuarded, ofOutside, ofLocked]] = await machine.batch([
    parent.trySet('reclaim', 8n * UNIT),
    machine.batch([below.resident(), guarded.resident(), outside.resident(), locked.resident()]),
  ]);
  await stage.pages('memory.reclaim must reach the groups below', ofBelow, [0n, SLACK]);
  await stage.pages("memory.reclaim must respect a child's memory.min", ofGuarded, [UNIT]);
  await stage.pages('memory.reclaim must take nothing from a group outside', ofOutside, [UNIT]);
  await stage.pages('memory.reclaim must leave locked memory', ofLocked, [UNIT]);
}

async function checkJunk(stage: Stage): Promise<void> {
  const { machine, check } = stage.context;
  const group = await stage.top.child();
  const load = await hold(stage, group, 'lazily freed', UNIT);
  const junk = [
    'junk',
    '-1',
    '1x',
    '1M junk',
    '1M swappiness=201',
    '1M swappiness=-1',
    '1M swappiness=',
    'swappiness=60',
  ];
  const [answers, left] = await machine.batch([
    machine.batch(junk.map((text) => group.trySet('reclaim', text))),
    load.resident(),
  ]);
  check.equal(
    'memory.reclaim must refuse junk',
    answers,
    junk.map(() => 'EINVAL'),
    { wrote: junk.join(', ') },
  );
  await stage.pages('a refused write to memory.reclaim must free nothing', left, [UNIT]);
}

async function checkSwappiness(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  await requireSwap(stage);
  const group = await stage.top.child();
  const anon = await hold(stage, group, 'anonymous', UNIT);
  const cache = await hold(stage, anon.worker, 'page cache', UNIT);
  const ask = async (pages: bigint, key: string): Promise<[bigint, bigint]> => {
    const request = group.trySet('reclaim', `${pages * machine.pageBytes}${key}`);
    const [, swapped, cached] = await machine.batch([request, anon.swapped(), cache.resident()]);
    return [swapped, cached];
  };

  if (machine.atLeast('6.11')) {
    const [swapped, cached] = await ask(2n * UNIT, ' swappiness=0');
    await stage.expect('swappiness=0 must reclaim page cache alone', swapped === 0n && cached <= SLACK, {
      swapped,
      cached,
      'of each': UNIT,
    });
    await cache.fill();
  }
  if (machine.atLeast('6.16')) {
    const [swapped, cached] = await ask(UNIT / 2n, ' swappiness=max');
    await stage.expect('swappiness=max must reclaim anonymous memory alone', swapped > 0n && cached === UNIT, {
      swapped,
      cached,
      'of each': UNIT,
    });
  }
  await stage.context.mem.set('swappiness', 60);
  const [swapped] = await ask(2n * UNIT, '');
  await stage.pages('memory.reclaim must swap once the page cache is gone', swapped, [UNIT - SLACK, UNIT]);
}

export default defineTest({
  name: 'memory_reclaim',
  doc: `Writing a size to memory.reclaim frees that much in a cgroup and below it, or fails with EAGAIN.

    It leaves other groups, locked memory and what memory.min protects, swaps if it has to, and counts as no limit's
    event. \`swappiness=0\` (from Linux 6.11) keeps it to page cache, and \`swappiness=max\` (6.16) to anonymous memory.
    See Documentation/admin-guide/cgroup-v2.rst.`,
  needs: NEEDS,
  covers: ['memory.reclaim'],
  typicalSeconds: 0.4,

  async run(context) {
    const stage = await Stage.open(context, 2);
    await stage.top.require('reclaim', 'Linux 5.19');
    await stage.play({
      ...forEach(DISPENSABLE, (kind) => `reclaiming ${kind} memory`, checkAmount),
      'what reclaim reaches': checkReach,
      junk: checkJunk,
      'reclaiming to swap': checkSwappiness,
    });
  },
});
