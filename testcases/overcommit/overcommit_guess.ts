import { defineTest, SkipError } from '../../lib/index.ts';
import { NOBODY } from '../support/privileges.ts';
import { fits } from './support/figures.ts';
import { checkAnswer, checkCost } from './support/judge.ts';
import { inEachShape } from './support/limit.ts';
import { mapping } from './support/requests.ts';
import { openRig, type Rig, RIG_TUNABLES, runTrial, type Setup } from './support/rig.ts';

async function checkBoundary(rig: Rig, when: string, setup: Setup = {}, flags?: string): Promise<void> {
  const { worker, memory } = rig;
  const sum = memory.ramBytes + memory.swapBytes;
  const [all, more] = [mapping(worker, sum, { flags }), mapping(worker, sum + memory.pageBytes, { flags })];
  await checkAnswer(rig, `mode 0 must grant exactly RAM and swap${when}`, 'granted', all, { ...setup, mode: 0 });
  await checkAnswer(rig, `mode 0 must refuse a page more than RAM and swap${when}`, 'refused', more, {
    ...setup,
    mode: 0,
  });
}

export default defineTest({
  name: 'overcommit_guess',
  doc: `Mode 0 refuses a single request for more than RAM and swap together, and nothing else.

    The boundary is exact to the page. It is the same for every user, and neither CommitLimit, what is already
    committed, the reserves nor a huge page pool moves it. See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, worker, memory, size } = rig;
    const sum = memory.ramBytes + memory.swapBytes;
    if (rig.shield.objections[0]) throw new SkipError(rig.shield.objections[0]);
    // Vendors have backported the rule.
    if (!machine.atLeast('5.2') && !(await runTrial(rig, mapping(worker, sum), { mode: 0 })).granted)
      throw new SkipError('before Linux 5.2, mode 0 estimates the free memory and has no fixed boundary');

    await checkCost(rig, 'a mapping in mode 0', mapping(worker, size), size, { mode: 0 });
    await checkCost(rig, 'a mapping that mode 0 refuses', mapping(worker, sum + size), 0n, { mode: 0 });
    const twice = 'mode 0 must grant RAM and swap a second time while the first is held';
    if (await fits(rig, twice, 2n * sum)) {
      const first = mapping(worker, sum);
      const second = { ...mapping(worker, sum), prepare: [first.ask], tidy: first.release };
      await checkAnswer(rig, twice, 'granted', second, { mode: 0 });
    }
    await checkBoundary(rig, ' as shared memory', {}, 'MAP_SHARED|MAP_ANONYMOUS');
    await checkBoundary(rig, ' when CommitLimit is used up', { roomBytes: -size });
    const user = await machine.worker({ uid: NOBODY });
    await checkBoundary({ ...rig, worker: user }, ' to an ordinary user, whatever the reserves', {
      adminBytes: size,
      userBytes: size,
    });
    await inEachShape(rig, checkBoundary);
  },
});
