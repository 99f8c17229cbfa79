// The pools of huge pages: /sys/kernel/mm/hugepages, and each node's share of it.
import { group, refusalsOnly, setting, status, string, trigger, ulong } from '../define.ts';

/** A write to the whole takes the nodes in turn, and so would free other pages than those that were added. */
export const wholePool = { pool: true, sumOf: 'mm.node*.hugepages.hugepages-*.nr_hugepages' };

/** Only the sizes that have a smaller one have these files. */
const demotion = { since: '5.16' };

const pools = group('mm.hugepages.hugepages-*', { config: ['HUGETLB_PAGE'] })({
  nr_hugepages: setting(ulong, 'The size of the pool of huge pages of one size.', {
    ...wholePool,
    trial: refusalsOnly,
  }),
  nr_hugepages_mempolicy: setting(ulong, "Resizes the pool of one size on the nodes of the writer's memory policy.", {
    ...wholePool,
    config: ['NUMA'],
    trial: refusalsOnly,
  }),
  nr_overcommit_hugepages: setting(
    ulong,
    'How many huge pages of one size may be made on demand, beyond the pool. Older kernels take no value for gigantic sizes.',
    { trial: refusalsOnly },
  ),
  free_hugepages: status(ulong, 'How many pages of the pool are not in use, the reserved ones included.'),
  resv_hugepages: status(ulong, 'How many free pages of the pool are promised to a mapping, a file or a mount.'),
  surplus_hugepages: status(ulong, 'How many pages the pool has beyond its size. They leave when they are released.'),
  demote: trigger(ulong, 'Splits this many free pages of the pool into pages of a smaller size.', {
    ...demotion,
    secret: true,
  }),
  demote_size: setting(string(), 'The size, such as `2048kB`, into which pages of the pool are split.', demotion),
});

const shares = group('mm.node*.hugepages.hugepages-*', { config: ['HUGETLB_PAGE', 'NUMA'] })({
  nr_hugepages: setting(ulong, "One node's share of the pool of one size.", { pool: true, trial: refusalsOnly }),
  free_hugepages: status(ulong, "How many pages of one node's share are not in use."),
  surplus_hugepages: status(ulong, "How many pages of one node's share are surplus."),
  demote: trigger(ulong, "Splits this many free pages of one node's share into pages of a smaller size.", {
    ...demotion,
    secret: true,
  }),
  demote_size: setting(string(), "The pool's demote_size under another name: all nodes have the same.", demotion),
});

export const hugetlb = [pools, shares].flat();
