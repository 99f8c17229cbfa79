import { defineTest } from '../../lib/index.ts';
import { account, killOf, witness } from '../support/hog.ts';
import { hold, prepare } from './support/load.ts';
import { protectedBy } from './support/protection.ts';
import { NEEDS, Stage, UNIT } from './support/stage.ts';

async function checkLastResort(stage: Stage): Promise<void> {
  const parent = await stage.top.child();
  const load = await hold(stage, await parent.child({ min: 'max' }), 'lazily freed', 2n * UNIT);
  const rival = await prepare(stage, await stage.worker(await parent.child(), 1000), 'locked', 2n * UNIT);
  await parent.set({ max: (await parent.usage()) + UNIT });
  const aftermath = await witness(stage.context, () => rival.fill());
  const isKilled = !!killOf(rival.worker, aftermath);
  await stage.expect('the OOM killer must come before memory.min gives way', isKilled, account(aftermath));
  if (aftermath.kills.some(({ pid }) => pid === load.worker.pid)) return;
  await stage.pages('memory within memory.min must outlast an OOM kill', await load.resident(), [load.pages]);
}

export default defineTest({
  name: 'memory_min',
  doc: `A cgroup keeps the memory within its memory.min, even if another group's process is killed for it.

    The protection follows a change at once, is bounded by the parent's, which children share if they claim more, and
    does not hold against the group's own limit. See Documentation/admin-guide/cgroup-v2.rst.`,
  needs: { ...NEEDS, kernel: '5.7', kernelLog: true },
  covers: ['memory.min'],
  typicalSeconds: 0.6,

  async run(context) {
    const stage = await Stage.open(context, 2);
    await stage.play({ ...protectedBy('min'), 'the last resort': checkLastResort });
  },
});
