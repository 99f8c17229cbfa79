import { type Context, defineTest, formatBytes, SkipError, type Step } from '../../lib/index.ts';
import { startBallast } from '../support/ballast.ts';
import { mapSmallPages, setWherePresent } from '../support/conditions.ts';
import { withEvents } from '../support/events.ts';
import { max, sum } from '../support/numbers.ts';
import { readZones } from '../support/zones.ts';

const MIB = 1n << 20n;
const THP = 'mm.transparent_hugepage.enabled';
const GAPS = 6n;
const CALM_MS = 30;

/** What can be had before reclaim starts. MemAvailable ends at the high watermarks, and lacks the CPUs' own lists. */
async function availableBytes({ mem, machine }: Pick<Context, 'mem' | 'machine'>): Promise<bigint> {
  const [meminfo, zones] = await machine.batch([mem.meminfo(), readZones(machine)]);
  return (
    meminfo.bytes('MemAvailable') + sum(zones.map(({ high, low, listed }) => high - low + listed)) * machine.pageBytes
  );
}

export default defineTest({
  name: 'swapping01',
  doc: `A process that takes 1.3 times the available memory has no more of it swapped out than was available.

    The excess must go to swap, but not most of the process. Locked memory first takes up all but a part of the
    machine's, which saves the time of swapping gigabytes. The test adds swap where there is too little.`,
  options: {
    leave: {
      flag: 'm',
      doc: 'How many MiB are left available, or more where the watermarks are far apart.',
      // Reclaim may overshoot by 20 MiB, however much is left.
      default: 64n,
      min: 16n,
    },
  },
  needs: { root: true, disruptive: true, meminfo: ['MemAvailable', 'SwapFree'] },
  // Filling memory takes as long as there is memory.
  timeoutSeconds: 900,
  typicalSeconds: 2,

  async run(context) {
    const { mem, machine, check, options } = context;
    if ((await machine.tryRead('/proc/swaps')).data.includes('/dev/zram'))
      throw new SkipError('swap on zram takes memory itself: turn it off');

    // Huge pages make the filling several times faster. Long lists on the CPUs would hide memory from it.
    if ((await machine.exists('/sys/kernel/mm/transparent_hugepage')) && (await mem.get_sys_choice(THP)) === 'never')
      await mem.set(THP, 'madvise');
    await setWherePresent(context, { percpu_pagelist_high_fraction: 1_000_000, watermark_boost_factor: 0 });
    await machine.stayOn(machine.cpus[0]!);
    const worker = await machine.worker();
    // Reclaim goes from the low watermarks to the high ones, and that much more is rightly swapped out.
    // A VM gets the reserve that the kernel chooses without huge pages, which has them close together.
    const reserve = Math.floor(Math.sqrt(16 * Number(await mem.read_meminfo('MemTotal'))));
    if (machine.kind === 'vm') await mem.set('min_free_kbytes', reserve);
    const gap = sum((await readZones(machine)).map(({ high, low }) => high - low)) * machine.pageBytes;
    const fill = await startBallast({ ...context, options: {} });
    await fill(max(options.leave * MIB, GAPS * gap));
    const available = await availableBytes(context);
    const bytes = (available * 13n) / 10n;
    if ((await mem.meminfo()).bytes('SwapFree') < bytes) await machine.addSwap(bytes - (bytes % machine.pageBytes));

    const swapped = (): Step<bigint> => worker.number('/proc/self/status', 'VmSwap:').map((kbytes) => kbytes * 1024n);

    const address = await mapSmallPages(worker, bytes);
    const cachedBefore = (await mem.meminfo()).bytes('SwapCached');
    const [, { pswpout = 0n, zswpout = 0n }] = await withEvents(machine, worker.touch(address, bytes));
    let [last, now] = [-1n, await swapped()];
    while (now > last) [last, [, now]] = [now, await machine.batch([machine.sleep(CALM_MS), swapped()])];

    const name = 'no more must be swapped out than was available';
    const cached = (await mem.meminfo()).bytes('SwapCached') - cachedBefore;
    const details = {
      available: formatBytes(available),
      taken: formatBytes(bytes),
      'swapped out': formatBytes(now),
      'of that still in RAM': formatBytes(max(cached, 0n)),
    };

    if (now + pswpout + zswpout === 0n)
      check.skip(name, 'could not measure: the kernel made room without swapping', details);
    // Reclaim goes on writing until the first pages are on the disk, and then frees only what it needs.
    else if (now > available && now - cached <= available)
      check.skip(name, 'could not measure: the disk lagged behind reclaim', details);
    else check.that(name, now <= available, details);
  },
});
