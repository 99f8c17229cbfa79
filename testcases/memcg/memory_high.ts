import { defineTest } from '../../lib/index.ts';
import { reclaimAt } from './support/limits.ts';
import { hold, prepare } from './support/load.ts';
import { BATCH, forEach, NEEDS, Stage, UNIT } from './support/stage.ts';
import { watchFilling } from './support/throttle.ts';

async function checkThrottle(stage: Stage, whose: 'its own' | "its parent's"): Promise<void> {
  const { check } = stage.context;
  const parent = await stage.top.child();
  const group = await parent.child();
  const limited = whose === 'its own' ? group : parent;
  const { worker } = await hold(stage, group, 'locked', UNIT);
  const more = await prepare(stage, worker, 'locked', 4n * UNIT);
  const answer = await limited.trySet('high', UNIT / 4n);
  check.equal(`${whose} memory.high must be accepted below what a group cannot give`, answer, 'success');

  const progress = await watchFilling(stage, more);
  const events = await limited.table('events');
  check.equal(`a group far above ${whose} memory.high must be held back`, progress, 'held back', events);
  check.equal(`${whose} memory.high must not bring the OOM killer on a group`, [events.oom, events.oom_kill], [0n, 0n]);
}

export default defineTest({
  name: 'memory_high',
  doc: `Above its memory.high a cgroup is reclaimed from and slowed down, but never killed.

    A lower value reclaims at once from an idle group, and a parent's value covers its children together. A process that
    takes memory while nothing can be reclaimed is put to sleep. See Documentation/admin-guide/cgroup-v2.rst.`,
  needs: NEEDS,
  covers: ['memory.high'],
  typicalSeconds: 0.5,

  async run(context) {
    const stage = await Stage.open(context, 2);
    await stage.play({
      // The usage is compared with it once for each batch, after the charge.
      ...reclaimAt({ file: 'high', none: 'max', leeway: BATCH, hits: (group) => group.count('events.local', 'high') }),
      ...forEach(['its own', "its parent's"] as const, (whose) => `a group above ${whose} limit`, checkThrottle),
    });
  },
});
