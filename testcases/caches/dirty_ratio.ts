import { defineTest } from '../../lib/index.ts';
import { checkBytes, checkClearing, checkRatios, checkReserves, checkVast, type Pair } from './support/dirty-pair.ts';

const pair: Pair = {
  ratio: 'dirty_ratio',
  bytes: 'dirty_bytes',
  item: 'nr_dirty_threshold',
  threshold: 'dirty threshold',
  beside: {},
};

export default defineTest({
  name: 'dirty_ratio',
  doc: `vm.dirty_ratio and vm.dirty_bytes each set the dirty threshold, and writing one clears the other.

    The ratio is a share of available memory: the free pages less the kernel's reserves, plus the page cache. The
    test works that out from /proc/zoneinfo and /proc/vmstat. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.dirty_ratio', 'vm.dirty_bytes'], files: ['/proc/vmstat', '/proc/zoneinfo'] },
  covers: ['vm.dirty_ratio', 'vm.dirty_bytes'],

  async run(context) {
    await checkRatios(context, pair);
    await checkBytes(context, pair);
    await checkVast(context, pair);
    await checkClearing(context, pair);
    await checkReserves(context, pair);
  },
});
