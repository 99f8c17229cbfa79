import { type Context, defineTest, SkipError } from '../../lib/index.ts';
import { setWherePresent } from '../support/conditions.ts';
import { max, sum } from '../support/numbers.ts';
import { isMovable, sparePages } from '../support/room.ts';
import { readZones } from '../support/zones.ts';

const THP = 'mm.transparent_hugepage.enabled';
/** The least reserve that the kernel's documentation calls safe. */
const SMALL_KBYTES = 1024n;

interface Effect {
  kbytes: bigint;
  /** The min watermarks of the zones that share the reserve, added up, and how many those are. */
  marksKbytes: bigint;
  zones: bigint;
  log: string;
}

/** Writes a reserve, and then switches huge pages from one mode to the other. */
async function switchWith({ mem, machine }: Context, kbytes: bigint, from: string, to: string): Promise<Effect> {
  await machine.batch([mem.set(THP, from), mem.set('min_free_kbytes', kbytes)]);
  const logged = (await machine.kernelLog()).length;
  const [, now, all] = await machine.batch([mem.set(THP, to), mem.get('min_free_kbytes'), readZones(machine)]);
  const zones = all.filter((zone) => zone.managed > 0n && !(isMovable(zone) && machine.atLeast('6.5')));
  return {
    kbytes: BigInt(now),
    marksKbytes: (sum(zones.map(({ min }) => min)) * machine.pageBytes) / 1024n,
    zones: BigInt(zones.length),
    log: (await machine.kernelLog()).slice(logged),
  };
}

export default defineTest({
  name: 'min_free_kbytes_thp',
  doc: `Turning transparent huge pages on raises a small vm.min_free_kbytes, and no switch lowers one that was chosen.

    The watermarks follow, and what the kernel logs about it names the value that the user wrote. The kernel remembers
    that value until the next boot, so the test needs a VM. See set_recommended_min_free_kbytes() in mm/khugepaged.c.`,
  needs: { tunables: ['vm.min_free_kbytes', THP], files: ['/proc/zoneinfo'], kernelLog: true, vm: true },
  covers: ['vm.min_free_kbytes'],

  async run(context) {
    const { machine, check } = context;
    await setWherePresent(context, { watermark_boost_factor: 0 });
    const raised = await switchWith(context, SMALL_KBYTES, 'never', 'madvise');
    const details = { found: `min_free_kbytes went from ${SMALL_KBYTES} to ${raised.kbytes}` };
    if (!check.that('turning huge pages on must raise a small reserve', raised.kbytes > SMALL_KBYTES, details)) return;
    // Each zone's share is rounded down to a page.
    const least = raised.kbytes - ((raised.zones + 1n) * machine.pageBytes) / 1024n;
    check.within('the watermarks must follow the raised reserve', raised.marksKbytes, least, raised.kbytes, {
      unit: "kB in the zones' min watermarks",
    });

    // More than huge pages ask for, and than the kernel's own choice: the root of 16 times the kB of RAM.
    const zones = (await readZones(machine)).filter((zone) => !isMovable(zone));
    const ramKbytes = (sum(zones.map(({ managed }) => managed)) * machine.pageBytes) / 1024n;
    const large = max(raised.kbytes, BigInt(Math.ceil(Math.sqrt(16 * Number(ramKbytes))))) + SMALL_KBYTES;
    if (sparePages(zones) * machine.pageBytes < 2n * (large - raised.kbytes) * 1024n)
      throw new SkipError(`there is too little free memory for a reserve of ${large} kB: try more --memory`);
    const on = await switchWith(context, large, 'never', 'madvise');
    check.equal('turning huge pages on must keep a larger reserve', on.kbytes, large);
    const off = await switchWith(context, large, 'madvise', 'never');
    check.equal('turning huge pages off must keep a larger reserve', off.kbytes, large);

    const named = (log: string, pattern: RegExp, written: bigint): bigint => BigInt(pattern.exec(log)?.[1] ?? written);
    check.equal(
      'where the log names the reserve that was written, it must be the right one',
      [
        named(raised.log, /raising min_free_kbytes from (\d+)/, SMALL_KBYTES),
        named(off.log, /user defined value (\d+) is preferred/, large),
      ],
      [SMALL_KBYTES, large],
      { 'kernel log': `${raised.log}${off.log}`.trim() },
    );
  },
});
