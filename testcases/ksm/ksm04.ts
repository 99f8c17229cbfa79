import { defineTest } from '../../lib/index.ts';
import { cpusetFor } from '../support/cpuset.ts';
import { drill, DRILL_OPTIONS, limitedGroup, onOneNode, oneOfSeveralNodes } from './support/drill.ts';
import { NEEDS_KSM } from './support/scene.ts';

export default defineTest({
  name: 'ksm04',
  doc: `The rounds of ksm01 come out the same in a memory cgroup with a limit, on one NUMA node.

    A memory policy holds the processes to the node, and then a cpuset. The merged page must be on that node too.`,
  options: DRILL_OPTIONS,
  needs: NEEDS_KSM,
  covers: ['mm.ksm.run'],
  timeoutSeconds: 300,
  typicalSeconds: 2,

  run: (context) =>
    drill(context, async () => {
      const { node } = await oneOfSeveralNodes(context);
      const group = await limitedGroup(context);
      return onOneNode(context, node, await cpusetFor(context, group), group.path);
    }),
});
