import { type Context, defineTest, SkipError } from '../../lib/index.ts';
import { disruptive } from '../support/bystanders.ts';
import { labelOf, readZones, type Zone } from '../support/zones.ts';
import { protectionOf } from './support/arithmetic.ts';
import { zonesUnder } from './support/watermarks.ts';

interface Pair {
  /** All zones of one node, and the numbers of two that have memory. */
  node: Zone[];
  lower: number;
  upper: number;
}

/** Kernels differ in what they print for an empty zone, from which nothing is ever asked. */
function pairsOf(zones: Zone[]): Pair[] {
  return [...new Set(zones.map((zone) => zone.node))].flatMap((number) => {
    const node = zones.filter((zone) => zone.node === number);
    const filled = [...node.keys()].filter((at) => node[at]!.managed > 0n);
    return filled.flatMap((lower) => filled.map((upper) => ({ node, lower, upper })));
  });
}

async function checkRatios(context: Context, name: string, ratios: bigint[]): Promise<void> {
  const zones = await zonesUnder(context, name, { lowmem_reserve_ratio: ratios.join(' ') });
  if (!zones) return;
  const pairs = pairsOf(zones);
  context.check.equal(
    name,
    pairs.map(({ node, lower, upper }) => node[lower]!.protection[upper]),
    pairs.map(({ node, lower, upper }) => protectionOf(node, lower, upper, ratios[lower]!)),
    {
      settings: `lowmem_reserve_ratio=${ratios.join(' ')}`,
      order: pairs.map(({ node, lower, upper }) => `${labelOf(node[lower]!)} from ${node[upper]!.name}`).join(', '),
      sizes: zones.map((zone) => `${labelOf(zone)} ${zone.managed}`).join(', '),
      rule: "the pages of the zones above it, up to the request's zone / the zone's ratio",
    },
  );
}

/** The documentation lets every value below 1 turn the protection off. Newer kernels refuse the negative ones. */
async function checkNegative({ mem, machine, check }: Context, present: bigint[]): Promise<void> {
  const name = 'lowmem_reserve_ratio';
  const negative = present.map(() => -1).join(' ');
  const [{ error }, shown, zones] = await mem.under({}, [
    mem.trySet(name, negative),
    mem.get(name),
    readZones(machine),
  ]);
  const isOff = zones.every(({ protection }) => protection.every((pages) => pages === 0n));
  const ratios = shown.split(/\s+/).map(BigInt);
  check.that(
    'negative ratios must become 0, or be refused',
    error ? ratios.join() === present.join() : isOff && ratios.every((ratio) => ratio === 0n),
    {
      written: `${negative}: ${error ?? 'accepted'}`,
      found: `${ratios.join(' ')}, protecting ${isOff ? 'no' : 'a'} zone`,
    },
  );
}

export default defineTest({
  name: 'lowmem_reserve_ratio',
  doc: `Each zone withholds the size of the zones above it, divided by its entry in vm.lowmem_reserve_ratio.

    That is its protection in /proc/zoneinfo. An entry acts on its own zone alone, 0 turns the protection off, and 1
    makes it whole, which on a live machine needs \`--allow-disruptive\`. See Documentation/admin-guide/sysctl/vm.rst.`,
  // Older kernels leave empty zones out of /proc/zoneinfo, and have no ratio of 0.
  needs: { tunables: ['vm.lowmem_reserve_ratio'], files: ['/proc/zoneinfo'], kernel: '4.17' },
  covers: ['vm.lowmem_reserve_ratio'],

  async run(context) {
    const { mem, machine, check, allowDisruptive } = context;
    const zones = await readZones(machine);
    if (!pairsOf(zones).some(({ lower, upper }) => lower < upper)) {
      const filled = zones.filter(({ managed }) => managed > 0n).map(labelOf);
      throw new SkipError(
        `no node has memory in two zones, so none is protected (${filled.join(', ')}): try more --memory`,
      );
    }
    const present = await mem.get_sys_list('lowmem_reserve_ratio');
    const each = (ratioOf: (zone: bigint) => bigint): bigint[] => present.map((_, zone) => ratioOf(BigInt(zone)));

    await checkRatios(
      context,
      'each zone must follow its own ratio',
      each((zone) => 300n + 100n * zone),
    );
    await checkRatios(
      context,
      'lower ratios must protect more',
      each((zone) => 200n - 17n * zone),
    );
    await checkRatios(
      context,
      'ratios of 0 must protect nothing',
      each(() => 0n),
    );
    await checkRatios(
      context,
      'a ratio of 0 must leave the other zones protected',
      each((zone) => (zone ? 256n : 0n)),
    );
    await checkRatios(
      context,
      'one ratio must protect its zone alone',
      each((zone) => (zone ? 0n : 256n)),
    );
    await checkNegative(context, present);
    const whole = 'ratios of 1 must protect as much as the higher zones hold';
    if (allowDisruptive)
      await checkRatios(
        context,
        whole,
        each(() => 1n),
      );
    else check.skip(whole, disruptive('would close the lower zones to most requests'));
  },
});
