// Holds the watermarks in /proc/zoneinfo to the two tunables that they come from.
import type { Context, Settings } from '../../../lib/index.ts';
import { labelOf, readZones, type Watermarks, type Zone } from '../../support/zones.ts';
import { watermarksOf } from './arithmetic.ts';

/** Fragmentation raises the watermarks for a while, where the kernel has this tunable. */
export async function withoutBoost({ machine }: Context): Promise<Settings> {
  return (await machine.exists('/proc/sys/vm/watermark_boost_factor')) ? { watermark_boost_factor: 0 } : {};
}

/** The zones under settings that last for one request. Skips the check if their sizes changed meanwhile. */
export async function zonesUnder(context: Context, name: string, settings: Settings): Promise<Zone[] | undefined> {
  const { mem, machine, check } = context;
  const writes = machine.batch(Object.entries(settings).map(([tunable, value]) => mem.set(tunable, value)));
  const [before, , after] = await mem.under({}, [readZones(machine), writes, readZones(machine)]);
  const [was, is] = [before, after].map((zones) => zones.map(({ managed }) => managed).join(' '));
  if (was === is) return after;
  check.skip(name, `could not measure: the zones' sizes went from ${was} to ${is} pages`);
  return undefined;
}

/** Writes the settings in order, and compares the watermarks of each zone that has memory. */
export async function checkWatermarks(
  context: Context,
  name: string,
  settings: { min_free_kbytes?: bigint; watermark_scale_factor?: bigint },
): Promise<void> {
  const { mem, machine, check } = context;
  const minFreeKbytes = settings.min_free_kbytes ?? (await mem.get_sys_tune('min_free_kbytes'));
  const scaleFactor = settings.watermark_scale_factor ?? (await mem.get_sys_tune('watermark_scale_factor'));
  const all = await zonesUnder(context, name, { ...(await withoutBoost(context)), ...settings });
  if (!all) return;

  const zones = all.filter(({ managed }) => managed > 0n);
  const table = (marksOf: (zone: Zone) => Watermarks): string =>
    zones
      .map((zone) => [zone, marksOf(zone)] as const)
      .map(([zone, { min, low, high }]) => `${labelOf(zone)} ${min}/${low}/${high}`)
      .join(', ');
  const { pageBytes } = machine;
  // Vendors have backported the newer rule for the movable zone.
  const allowed = (machine.atLeast('6.5') ? [true] : [false, true]).map((sparesMovable) =>
    table((zone) => watermarksOf(zone, zones, { pageBytes, minFreeKbytes, scaleFactor, sparesMovable })),
  );
  const found = table((zone) => zone);
  check.that(name, allowed.includes(found), {
    settings: `min_free_kbytes=${minFreeKbytes}, watermark_scale_factor=${scaleFactor}`,
    expected: `${allowed[0]} (min/low/high, in pages)`,
    found,
    sizes: zones.map((zone) => `${labelOf(zone)} ${zone.managed}`).join(', '),
    rule: "min = the zone's share of min_free_kbytes; each gap = max(min / 4, size x factor / 10000)",
  });
}
