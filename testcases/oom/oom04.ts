import { defineTest } from '../../lib/index.ts';
import { newCpuset } from '../support/cpuset.ts';
import { memoryNodes, ONE_NODE } from '../support/nodes.ts';
import {
  checkHogsKilled,
  OOM_TUNABLES,
  prepareShortage,
  startOutsider,
  withAndWithoutMigration,
} from './support/shortage.ts';

const SPARED = 'a process in a cpuset of other nodes must live, even with oom_score_adj 1000';

export default defineTest({
  name: 'oom04',
  doc: `A process that takes all memory of its cpuset's node is killed, and the machine lives on.

    That holds for ordinary, locked and mergeable (KSM) memory, and in cgroup v1 with and without memory_migrate. A
    process in a cpuset of the other nodes is spared. See Documentation/admin-guide/cgroup-v1/cpusets.rst.`,
  needs: { tunables: OOM_TUNABLES, kernelLog: true, disruptive: true },
  timeoutSeconds: 1800,
  typicalSeconds: 2,

  async run(scene) {
    const nodes = await memoryNodes(scene.machine);
    const [others, last] = [nodes.slice(0, -1), nodes.at(-1)];
    const [inside, outside] = [await newCpuset(scene), await newCpuset(scene)];
    await inside.setMems([last ?? 0]);
    await prepareShortage(scene, others.length > 0 ? last : undefined);

    let checkSpared = (): Promise<void> | void => scene.check.skip(SPARED, ONE_NODE);
    if (others.length > 0) {
      await outside.setMems(others);
      checkSpared = await startOutsider(scene, SPARED, (worker) => outside.admit(worker));
    }
    await withAndWithoutMigration(scene, inside, (how) => checkHogsKilled(scene, how, (hog) => inside.admit(hog)));
    await checkSpared();
  },
});
