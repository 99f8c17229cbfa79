import { defineTest } from '../../lib/index.ts';
import { CHARGES } from './support/charges.ts';
import { NEEDS, Stage } from './support/stage.ts';
import { STATISTICS } from './support/statistics.ts';

export default defineTest({
  name: 'memory_stat',
  doc: `A cgroup's memory.current, memory.stat and memory.numa_stat tell what it and the groups below it hold.

    Anonymous, locked, shared, huge and kernel memory, and clean, mapped and dirty page cache each show in their own
    counters and leave them when freed. A page is charged once, to the group that touched it first, and stays there
    when the process moves or the group is removed. See Documentation/admin-guide/cgroup-v2.rst.`,
  needs: NEEDS,
  covers: ['memory.current', 'memory.stat', 'memory.numa_stat'],
  typicalSeconds: 0.6,

  async run(context) {
    const stage = await Stage.open(context, 2);
    await stage.play({ ...STATISTICS, ...CHARGES });
  },
});
