import { defineTest } from '../../lib/index.ts';
import { account, witness } from '../support/hog.ts';
import { hold, prepare } from './support/load.ts';
import { protectedBy } from './support/protection.ts';
import { NEEDS, SLACK, Stage, UNIT } from './support/stage.ts';

async function checkLastResort(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const parent = await stage.top.child();
  const group = await parent.child({ min: UNIT, low: 'max' });
  const load = await hold(stage, group, 'lazily freed', 3n * UNIT);
  const rival = await prepare(stage, await parent.child(), 'locked', UNIT);
  await parent.set({ max: await parent.usage() });
  const aftermath = await witness(stage.context, () => rival.fill());
  const isSpared = aftermath.kills.length === 0 && !aftermath.error;
  await stage.expect('memory.low must give way before anybody is killed', isSpared, account(aftermath));
  if (!isSpared) return;

  const [events, , left] = await machine.batch([group.count('events', 'low'), parent.shrinkTo(0n), load.resident()]);
  await stage.expect('giving way below memory.low must be counted', events > 0n, { low: events });
  await stage.pages('memory.low must give way down to memory.min, and no further', left, [UNIT - SLACK, UNIT]);
}

export default defineTest({
  name: 'memory_low',
  doc: `A cgroup keeps the memory within its memory.low for as long as another group has any to give.

    The protection follows a change at once, is bounded by the parent's, which children share if they claim more, and
    does not hold against the group's own limit. It gives way before the OOM killer comes, down to memory.min. See
    Documentation/admin-guide/cgroup-v2.rst.`,
  needs: { ...NEEDS, kernel: '5.7', kernelLog: true },
  covers: ['memory.low'],
  typicalSeconds: 0.6,

  async run(context) {
    const stage = await Stage.open(context, 2);
    await stage.play({ ...protectedBy('low'), 'the last resort': checkLastResort });
  },
});
