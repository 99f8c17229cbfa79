import { defineTest, SkipError } from '../../lib/index.ts';
import { memoryNodes, ONE_NODE, setPolicy } from '../support/nodes.ts';
import { checkHogsKilled, OOM_TUNABLES, prepareShortage, startOutsider } from './support/shortage.ts';

const SPARED = 'a process that is bound to other nodes must live, even with oom_score_adj 1000';

export default defineTest({
  name: 'oom02',
  doc: `A process that takes all memory that its NUMA policy allows is killed, and the machine lives on.

    That holds for ordinary, locked and mergeable (KSM) memory, under MPOL_BIND, MPOL_INTERLEAVE and MPOL_PREFERRED.
    When only the bound node runs out, a process that is bound to the others is spared: its death would not help.
    See Documentation/admin-guide/mm/numa_memory_policy.rst.`,
  needs: { tunables: OOM_TUNABLES, kernelLog: true, disruptive: true },
  timeoutSeconds: 1800,
  typicalSeconds: 3,

  async run(scene) {
    const { machine } = scene;
    const nodes = await memoryNodes(machine);
    if (nodes.length < 2) throw new SkipError(ONE_NODE);
    const [others, last] = [nodes.slice(0, -1), nodes.slice(-1)];
    await prepareShortage(scene, last[0]);

    const checkSpared = await startOutsider(scene, SPARED, (worker) => setPolicy(machine, worker, 'MPOL_BIND', others));
    await checkHogsKilled(scene, 'under MPOL_BIND', (hog) => setPolicy(machine, hog, 'MPOL_BIND', last));
    await checkSpared();
    await checkHogsKilled(scene, 'under MPOL_INTERLEAVE', (hog) => setPolicy(machine, hog, 'MPOL_INTERLEAVE', nodes));
    await checkHogsKilled(scene, 'under MPOL_PREFERRED', (hog) => setPolicy(machine, hog, 'MPOL_PREFERRED', last));
  },
});
