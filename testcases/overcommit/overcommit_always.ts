import { defineTest } from '../../lib/index.ts';
import { NOBODY } from '../support/privileges.ts';
import { fits } from './support/figures.ts';
import { checkAnswer, checkCost } from './support/judge.ts';
import { mapping } from './support/requests.ts';
import { openRig, RIG_TUNABLES } from './support/rig.ts';

export default defineTest({
  name: 'overcommit_always',
  doc: `Mode 1 grants every request, and still counts it in Committed_AS.

    Neither the size, CommitLimit nor the reserves hold back root or an ordinary user.
    See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, memory, size } = rig;
    const sum = memory.ramBytes + memory.swapBytes;
    const hostile = { mode: 1, roomBytes: -size, adminBytes: size, userBytes: size } as const;
    const sizes = { 'a page more than RAM and swap': sum + memory.pageBytes, '100 times RAM and swap': 100n * sum };
    const askers = { root: rig.worker, 'an ordinary user': await machine.worker({ uid: NOBODY }) };

    await checkCost(rig, 'a mapping in mode 1', mapping(rig.worker, size), size, { mode: 1 });
    for (const [who, worker] of Object.entries(askers)) {
      for (const [what, bytes] of Object.entries(sizes)) {
        const name = `mode 1 must grant ${who} ${what} when CommitLimit is used up`;
        if (await fits(rig, name, bytes)) await checkAnswer(rig, name, 'granted', mapping(worker, bytes), hostile);
      }
    }
  },
});
