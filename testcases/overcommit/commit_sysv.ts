import { defineTest } from '../../lib/index.ts';
import { checkCharged, checkFree } from './support/judge.ts';
import { segmentKey } from './support/objects.ts';
import { answer, segment } from './support/requests.ts';
import { openRig, RIG_TUNABLES } from './support/rig.ts';

export default defineTest({
  name: 'commit_sysv',
  doc: `A System V segment is charged when it is made, and is refused at the limit.

    Attaching it costs nothing more, and removing it gives everything back.
    See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { worker, size } = rig;
    const made = segment(worker, await segmentKey(rig, size), size);
    await checkCharged(rig, 'a System V segment', made);

    // As an argument, a step stands for what its call returned: here the segment's id.
    const address = worker.call('shmat', made.ask, 0, 0);
    await checkFree(rig, 'attaching a System V segment', {
      bytes: size,
      prepare: [made.ask],
      ask: answer(address),
      release: [worker.call('shmdt', address)],
      tidy: made.release,
    });
  },
});
