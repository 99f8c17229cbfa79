// /sys/kernel/mm, and each node's share of it.
import { choice, flag, group, inVm, range, refusalsOnly, setting, status, uint, ulong, unsigned } from '../define.ts';

const ksm = group('mm.ksm', { config: ['KSM'] })({
  run: setting(range(0, 2), 'The merging of equal pages is stopped (0), running (1), or stopped and undone (2).', {
    trial: inVm(),
    promised: true,
  }),
  sleep_millisecs: setting(uint, 'Milliseconds for which the scanner rests between two batches of pages.', {
    trial: inVm(),
  }),
  pages_shared: status(unsigned, 'How many merged pages are in use.'),
});

/** Each write works out the reserve anew: higher while huge pages are on, and as at boot once they are off. */
const reserve = { moves: ['vm.min_free_kbytes'] };

const transparent = group('mm.transparent_hugepage', { config: ['TRANSPARENT_HUGEPAGE'], trial: inVm() })({
  enabled: setting(
    choice('always', 'madvise', 'never'),
    'Whether anonymous memory gets huge pages everywhere, only where a program asks, or nowhere.',
    { ...reserve, promised: true },
  ),
  'hugepages-*.enabled': setting(
    choice('always', 'inherit', 'madvise', 'never'),
    'The same as mm.transparent_hugepage.enabled for pages of one size; `inherit` follows that one.',
    { ...reserve, since: '6.8', promised: true },
  ),
  use_zero_page: setting(flag, 'Whether reading untouched memory may map one shared huge page of zeros.', {
    since: '3.8',
  }),
});

/** A write to the whole takes the nodes in turn, and so would free other pages than those that were added. */
export const wholePool = { pool: true, sumOf: 'mm.node*.hugepages.hugepages-*.nr_hugepages' };

const pools = group('mm', { config: ['HUGETLB_PAGE'], trial: refusalsOnly })({
  'hugepages.hugepages-*.nr_hugepages': setting(ulong, 'The size of the pool of huge pages of one size.', wholePool),
  'hugepages.hugepages-*.nr_overcommit_hugepages': setting(
    ulong,
    'How many huge pages of one size may be made on demand, beyond the pool. Gigantic sizes take no value.',
  ),
  'node*.hugepages.hugepages-*.nr_hugepages': setting(ulong, "One node's share of the pool of one size.", {
    pool: true,
    config: ['NUMA'],
  }),
});

export const mm = [ksm, transparent, pools].flat();
