import { type Context, defineTest, SkipError, type Step } from '../../lib/index.ts';
import { sum } from '../support/numbers.ts';
import { requireRoom } from '../support/room.ts';

const TUNABLE = 'hugetlb_optimize_vmemmap';
const HUGE_PAGES = 16n;
/** The size of a `struct page` on the kernels that have the tunable. */
const DESCRIPTOR_BYTES = 64n;
const MOST_TRIALS = 12;
const BAD_PAGE = /BUG: Bad page state.*/;

/** The pages that are free in the zones or wait on the CPUs' lists, once the counters are up to date. */
function freePages({ mem, machine }: Context): Step<bigint> {
  const counts = (zoneinfo: string): bigint[] =>
    [...zoneinfo.matchAll(/^ +(?:pages free|count:) +(\d+)/gm)].map(([, pages]) => BigInt(pages!));
  // Reading takes memory. If that refills a CPU's list after the refresh, a whole batch counts twice.
  return machine
    .batch([machine.read('/proc/zoneinfo'), mem.trySet('stat_refresh', 1), machine.read('/proc/zoneinfo')])
    .map(([, , zoneinfo]) => sum(counts(zoneinfo)));
}

/** How much less than their size the huge pages cost, once two trials agree to within `slack`. In each, free memory must come back. */
async function saving(context: Context, value: number, hugePages: bigint, slack: bigint): Promise<bigint | undefined> {
  const { mem } = context;
  const agree = (one: bigint, other: bigint): boolean => one - other <= slack && other - one <= slack;
  const savings: bigint[] = [];
  for (let trial = 0; trial < MOST_TRIALS; trial++) {
    const [before, , pool, held, , after] = await mem.under({ [TUNABLE]: value }, [
      freePages(context),
      mem.trySet('nr_hugepages', HUGE_PAGES),
      mem.meminfo(),
      freePages(context),
      mem.trySet('nr_hugepages', 0),
      freePages(context),
    ]);
    if (pool.get('HugePages_Total') < HUGE_PAGES) throw new SkipError(`no room for ${HUGE_PAGES} huge pages`);
    if (agree(before, after)) {
      const saved = HUGE_PAGES * hugePages - (before - held);
      if (savings.some((earlier) => agree(earlier, saved))) return saved;
      savings.push(saved);
    }
    await context.machine.sleep(10 * trial);
  }
  return undefined;
}

/** Comes first, and with one page: a kernel that gets this wrong has lost memory, and needs a new boot. */
async function checkReturn({ mem, machine, check }: Context): Promise<boolean> {
  await mem.under({ [TUNABLE]: 1 }, [mem.trySet('nr_hugepages', 1), mem.trySet('nr_hugepages', 0)]);
  const reported = BAD_PAGE.exec(await machine.kernelLog())?.[0];
  if (check.that('a huge page that leaves the pool must get sound descriptions back', !reported, { reported }))
    return true;
  machine.session.kernelLog.handOver(BAD_PAGE);
  await machine.reboot();
  return false;
}

export default defineTest({
  name: TUNABLE,
  doc: `While vm.hugetlb_optimize_vmemmap is set, a new huge page gives back all but one of the pages that describe it.

    So the pool costs less free memory than its size, and at 0 it costs all of that. The kernel counts the pages that
    it wins into MemTotal for good. See Documentation/admin-guide/sysctl/vm.rst and Documentation/mm/vmemmap_dedup.rst.`,
  needs: { tunables: [`vm.${TUNABLE}`, 'vm.nr_hugepages', 'vm.stat_refresh'], meminfo: ['Hugepagesize'], vm: true },
  covers: [`vm.${TUNABLE}`],

  async run(context) {
    const { mem, machine, check } = context;
    const meminfo = await mem.meminfo();
    if (meminfo.get('HugePages_Total') > 0n) throw new SkipError('the machine has a pool of its own: boot without one');
    await requireRoom(context, 2n * HUGE_PAGES * meminfo.bytes('Hugepagesize'));
    await machine.stayOn(machine.cpus[0]!);
    if (!(await checkReturn(context))) return;
    const hugePages = meminfo.bytes('Hugepagesize') / machine.pageBytes;
    const whole = HUGE_PAGES * ((hugePages * DESCRIPTOR_BYTES) / machine.pageBytes - 1n);

    for (const [name, value, expected] of [
      ['at 1, new huge pages must give back the pages that describe them', 1, whole],
      ['at 0, new huge pages must cost their whole size', 0, 0n],
    ] as const) {
      // The kernel needs a few page tables for it. The line is drawn halfway between all and nothing.
      const found = await saving(context, value, hugePages, whole / 8n);
      if (found === undefined) check.skip(name, 'could not measure: free memory did not hold still');
      else check.within(name, found, expected - whole / 2n, expected + whole / 2n, { unit: 'pages saved' });
    }
  },
});
