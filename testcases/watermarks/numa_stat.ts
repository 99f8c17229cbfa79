import { defineTest, type Details, type Step } from '../../lib/index.ts';
import { mapSmallPages } from '../support/conditions.ts';
import { sum } from '../support/numbers.ts';

const PAGES = 256n;

/** Every allocation is a hit or a miss, and is local or not. */
function counted(vmstat: string): bigint {
  const counts = [...vmstat.matchAll(/^numa_(?:hit|miss|local|other) (\d+)$/gm)];
  return sum(counts.map(([, count]) => BigInt(count!))) / 2n;
}

export default defineTest({
  name: 'numa_stat',
  doc: `With vm.numa_stat=0 the kernel clears its counts of NUMA hits and misses, and stops counting. 1 starts it again.

    The counts cannot be put back, so the test needs a VM. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.numa_stat', 'vm.stat_refresh'], files: ['/proc/vmstat'], vm: true },
  covers: ['vm.numa_stat'],

  async run({ mem, machine, check }) {
    await machine.stayOn(machine.cpus[0]!);
    const worker = await machine.worker();
    const bytes = PAGES * machine.pageBytes;
    const address = await mapSmallPages(worker, bytes);
    const count = (): Step<bigint> =>
      machine.batch([mem.trySet('stat_refresh', 1), machine.read('/proc/vmstat')]).map(([, text]) => counted(text));

    /** The allocations on record just after a write, and after some more. */
    async function countsUnder(value: number): Promise<[bigint, bigint]> {
      const [, first, , , second] = await machine.batch([
        mem.set('numa_stat', value),
        count(),
        worker.touch(address, bytes),
        worker.must('madvise', address, bytes, 'MADV_DONTNEED'),
        count(),
      ]);
      return [first, second];
    }
    const describe = ([first, second]: bigint[]): Details => ({
      found: `${first} allocations, and ${second} after ${PAGES} more`,
    });

    const on = await countsUnder(1);
    check.that('numa_stat=1 must count every allocation', on[1] - on[0] >= PAGES, describe(on));
    const [again] = await countsUnder(1);
    check.that('writing 1 again must keep the counts', again >= on[1], { found: `${on[1]}, then ${again}` });
    const off = await countsUnder(0);
    check.equal('numa_stat=0 must clear the counts', off[0], 0n, { before: again });
    check.that('numa_stat=0 must count nothing', off[1] === off[0], describe(off));
    const back = await countsUnder(1);
    check.that('turning numa_stat back on must count again', back[1] - back[0] >= PAGES, describe(back));
  },
});
