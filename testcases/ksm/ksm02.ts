import { defineTest } from '../../lib/index.ts';
import { newCpuset } from '../support/cpuset.ts';
import { drill, DRILL_OPTIONS, onOneNode, oneOfSeveralNodes } from './support/drill.ts';
import { NEEDS_KSM } from './support/scene.ts';

export default defineTest({
  name: 'ksm02',
  doc: `The rounds of ksm01 come out the same where a memory policy, and then a cpuset, holds the processes to one NUMA node.

    The merged page must be on that node too.`,
  options: DRILL_OPTIONS,
  needs: NEEDS_KSM,
  covers: ['mm.ksm.run'],
  timeoutSeconds: 300,
  typicalSeconds: 2,

  run: (context) =>
    drill(context, async () => {
      const { node } = await oneOfSeveralNodes(context);
      return onOneNode(context, node, await newCpuset(context));
    }),
});
