import { defineTest } from '../../lib/index.ts';
import { drill, DRILL_OPTIONS, limitedGroup } from './support/drill.ts';
import { NEEDS_KSM } from './support/scene.ts';

export default defineTest({
  name: 'ksm03',
  doc: `The rounds of ksm01 come out the same in a memory cgroup with a limit.`,
  options: DRILL_OPTIONS,
  needs: NEEDS_KSM,
  covers: ['mm.ksm.run'],
  timeoutSeconds: 300,
  typicalSeconds: 1,

  run: (context) =>
    drill(context, async () => {
      const { path } = await limitedGroup(context);
      return [{ start: () => context.machine.worker({ cgroup: path }) }];
    }),
});
