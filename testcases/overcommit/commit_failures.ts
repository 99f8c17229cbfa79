import { defineTest } from '../../lib/index.ts';
import { unlessSkipped } from '../support/hog.ts';
import { FAILURES } from './support/failures.ts';
import { checkRefusalIsFree } from './support/judge.ts';
import { openRig, RIG_TUNABLES } from './support/rig.ts';

export default defineTest({
  name: 'commit_failures',
  doc: `A request that fails for another reason than the commit limit leaves Committed_AS as it was.

    Many paths charge first and fail later: at vm.max_map_count, a resource limit, a forbidden address, a driver that
    will not map, a full tmpfs, the last System V id, a fork that gets no process id and an exec of what is no
    program. See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    for (const [cause, arrange] of Object.entries(FAILURES)) {
      await unlessSkipped(rig, `a request that fails ${cause} must leave no charge`, async () => {
        const worker = await rig.machine.worker();
        for (const [what, request] of Object.entries(await arrange({ ...rig, worker })))
          await checkRefusalIsFree(rig, `${what} that fails ${cause}`, request);
      });
    }
  },
});
