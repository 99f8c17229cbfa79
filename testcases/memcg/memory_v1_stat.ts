import { defineTest } from '../../lib/index.ts';
import { BEFORE_V2 } from '../support/listener.ts';
import { CHARGES } from './support/charges.ts';
import { NEEDS, Stage } from './support/stage.ts';
import { STATISTICS } from './support/statistics.ts';

export default defineTest({
  name: 'memory_v1_stat',
  doc: `In cgroup v1, a group's usage and statistics tell what it holds: alone, and with the groups below it.

    These are the scenes of memory_stat. Each line of memory.stat that begins with \`total_\`, and each of
    memory.numa_stat that begins with \`hierarchical_\`, must also agree with the plain lines of the groups that it
    covers. See Documentation/admin-guide/cgroup-v1/memory.rst.`,
  needs: NEEDS,
  covers: [
    'memory.usage_in_bytes',
    'memory.kmem.usage_in_bytes',
    'memory.use_hierarchy',
    'memory.stat',
    'memory.numa_stat',
  ],
  typicalSeconds: 0.8,
  earlyTurn: BEFORE_V2,

  async run(context) {
    const stage = await Stage.open(context, 1);
    await stage.play({ ...STATISTICS, ...CHARGES });
  },
});
