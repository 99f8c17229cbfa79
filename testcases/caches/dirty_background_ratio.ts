import { type Context, defineTest } from '../../lib/index.ts';
import { checkBytes, checkClearing, checkExactly, checkRatios, checkVast, type Pair } from './support/dirty-pair.ts';
import { parseVmstat } from './support/thresholds.ts';

const pair: Pair = {
  ratio: 'dirty_background_ratio',
  bytes: 'dirty_background_bytes',
  item: 'nr_dirty_background_threshold',
  threshold: 'background threshold',
  // The highest dirty threshold that every kernel takes at 4 KB pages: 2^32 - 1 of them.
  beside: { dirty_bytes: (2n ** 32n - 1n) * 4096n },
};

/** One reading has both thresholds, from the same amount of available memory. */
async function checkHalving({ mem, machine, check }: Context): Promise<void> {
  for (const [what, settings] of Object.entries<Record<string, number | bigint>>({
    'equal ratios': { dirty_ratio: 30, dirty_background_ratio: 30 },
    'a ratio above dirty_ratio': { dirty_ratio: 30, dirty_background_ratio: 100 },
    'a ratio above dirty_bytes': { dirty_bytes: 100n * machine.pageBytes, dirty_background_ratio: 100 },
    'an amount above dirty_ratio': { dirty_ratio: 1, dirty_background_bytes: 2n ** 43n },
  })) {
    const [content] = await mem.under(settings, [machine.read('/proc/vmstat')]);
    const vmstat = parseVmstat(content);
    const name = `with ${what}, the background threshold must be half the dirty threshold`;
    check.equal(name, vmstat(pair.item), vmstat('nr_dirty_threshold') / 2n, { unit: 'pages' });
  }
}

export default defineTest({
  name: 'dirty_background_ratio',
  doc: `vm.dirty_background_ratio and vm.dirty_background_bytes each set the background threshold, and writing one
    clears the other.

    The ratio is a share of available memory, as for vm.dirty_ratio. A background threshold that would reach the
    dirty threshold becomes half of it. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: {
    tunables: ['vm.dirty_background_ratio', 'vm.dirty_background_bytes', 'vm.dirty_bytes'],
    files: ['/proc/vmstat', '/proc/zoneinfo'],
  },
  covers: ['vm.dirty_background_ratio', 'vm.dirty_background_bytes'],

  async run(context) {
    await checkRatios(context, pair);
    await checkBytes(context, pair);
    await checkVast(context, pair);

    const { pageBytes } = context.machine;
    const limit = 10_000n;
    for (const [promise, pages, expected] of [
      ['a background threshold just below the dirty threshold must stand', limit - 1n, limit - 1n],
      ['a background threshold equal to the dirty threshold must become half of it', limit, limit / 2n],
      ['a background threshold above the dirty threshold must become half of it', 3n * limit, limit / 2n],
    ] as const) {
      const settings = { dirty_bytes: limit * pageBytes, dirty_background_bytes: pages * pageBytes };
      await checkExactly(context, promise, settings, pair.item, expected);
    }
    await checkHalving(context);
    await checkClearing(context, pair);
  },
});
