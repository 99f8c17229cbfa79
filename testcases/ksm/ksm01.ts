import { defineTest } from '../../lib/index.ts';
import { drill, DRILL_OPTIONS } from './support/drill.ts';
import { NEEDS_KSM } from './support/scene.ts';

export default defineTest({
  name: 'ksm01',
  doc: `Equal pages of several processes are merged, and no others, while their contents change.

    Two processes start with one content and the rest with another. Then one takes a third, then all take the same,
    and then the end of one page changes. After each round the four counters of pages must be exact, and every byte
    as it was written. At last mm.ksm.run is set to 2, which must unmerge all, and to 0.`,
  options: DRILL_OPTIONS,
  needs: NEEDS_KSM,
  covers: ['mm.ksm.run'],
  timeoutSeconds: 300,
  typicalSeconds: 1,

  run: (context) => drill(context, () => [{ start: () => context.machine.worker() }]),
});
