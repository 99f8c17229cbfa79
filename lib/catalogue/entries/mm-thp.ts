// Transparent huge pages: /sys/kernel/mm/transparent_hugepage (Documentation/admin-guide/mm/transhuge.rst).
import { choice, flag, group, inVm, setting, status, uint, ulong, zeroOrOne } from '../define.ts';
import type { IntegerShape } from '../types.ts';

const ROOT = 'mm.transparent_hugepage';
const config = ['TRANSPARENT_HUGEPAGE'];

/** Each write works out the reserve anew: higher while huge pages are on, and as at boot once they are off. */
const reserve = { moves: ['vm.min_free_kbytes'], promised: true };

const modes = group(ROOT, { config, trial: inVm() })({
  enabled: setting(
    choice('always', 'madvise', 'never'),
    'Whether anonymous memory gets huge pages everywhere, only where a program asks, or nowhere.',
    reserve,
  ),
  'hugepages-*.enabled': setting(
    choice('always', 'inherit', 'madvise', 'never'),
    'The same as mm.transparent_hugepage.enabled for pages of one size; `inherit` follows that one.',
    { ...reserve, since: '6.8' },
  ),
  defrag: setting(
    choice('always', 'defer', 'defer+madvise', 'madvise', 'never'),
    'Whether a fault that finds no huge page stalls to make one, leaves that to the background, or does without.',
    { promised: true },
  ),
  shmem_enabled: setting(
    choice('always', 'within_size', 'advise', 'never', 'deny', 'force'),
    'When shared anonymous memory, System V segments and memfds get huge pages. `deny` and `force` override every tmpfs too.',
    { ...reserve, since: '4.8', config: ['SHMEM'] },
  ),
  'hugepages-*.shmem_enabled': setting(
    choice('always', 'inherit', 'within_size', 'advise', 'never'),
    'When shared anonymous memory gets pages of one size; `inherit` follows mm.transparent_hugepage.shmem_enabled.',
    { ...reserve, since: '6.11', config: ['SHMEM'] },
  ),
  use_zero_page: setting(flag, 'Whether reading untouched memory may map one shared huge page of zeros.', {
    since: '3.8',
  }),
  shrink_underused: setting(
    zeroOrOne,
    'Whether reclaim splits huge pages with more pages of zeros than mm.transparent_hugepage.khugepaged.max_ptes_none.',
    { since: '6.12' },
  ),
});

const ptes: IntegerShape = { ...ulong, belowHugePage: true };

const khugepaged = group(`${ROOT}.khugepaged`, { config, trial: inVm() })({
  defrag: setting(flag, 'Whether khugepaged may reclaim and compact memory to get a huge page.'),
  pages_to_scan: setting({ ...uint, min: 1n }, 'How many pages khugepaged looks at in one pass.'),
  scan_sleep_millisecs: setting(uint, 'Milliseconds for which khugepaged rests between two passes.'),
  alloc_sleep_millisecs: setting(uint, 'Milliseconds for which khugepaged rests after it got no huge page.'),
  max_ptes_none: setting(ptes, 'How many pages of a range may be untouched for khugepaged to collapse it.'),
  max_ptes_swap: setting(ptes, 'How many pages of a range khugepaged may fetch from swap to collapse it.', {
    since: '4.8',
  }),
  max_ptes_shared: setting(ptes, 'How many pages of a range may be shared for khugepaged to collapse it.', {
    since: '5.8',
  }),
});

const figures = group(ROOT, { config })({
  hpage_pmd_size: status(ulong, 'The bytes of a huge page that takes the place of a page table.', { since: '4.10' }),
  'khugepaged.full_scans': status(uint, 'How many times khugepaged has been through all memory that it looks after.'),
  'khugepaged.pages_collapsed': status(uint, 'How many huge pages khugepaged has made.'),
});

/** What is counted for each size, and the first kernel that has it where that is known. */
const COUNTED: Record<string, [what: string, since?: string]> = {
  anon_fault_alloc: ['faults that got an anonymous page', '6.10'],
  anon_fault_fallback: ['faults that could not get an anonymous page', '6.10'],
  anon_fault_fallback_charge: ['faults whose cgroup had no room for an anonymous page', '6.10'],
  nr_anon: ['present anonymous pages', '6.12'],
  nr_anon_partially_mapped: ['present, partly mapped anonymous pages', '6.12'],
  shmem_alloc: ['requests that got a page of shared memory', '6.11'],
  shmem_fallback: ['requests that could not get a page of shared memory', '6.11'],
  shmem_fallback_charge: ['requests whose cgroup had no room for a page of shared memory', '6.11'],
  split: ['splits of a page', '6.11'],
  split_failed: ['failed splits of a page', '6.11'],
  split_deferred: ['postponed splits of a page', '6.11'],
  swpout: ['writes to swap of a whole page', '6.10'],
  swpout_fallback: ['splits, for want of contiguous swap, of a page', '6.10'],
  zswpout: ['stores in zswap of a whole page', '6.13'],
  swpin: ['reads from swap of a whole page', '6.13'],
  swpin_fallback: ['reads from swap that could not get a page', '6.14'],
  swpin_fallback_charge: ['reads from swap whose cgroup had no room for a page', '6.14'],
  collapse_alloc: ['collapses that got a page'],
  collapse_alloc_failed: ['collapses that could not get a page'],
  collapse_exceed_none_pte: ['ranges with too much untouched memory to become a page'],
  collapse_exceed_shared_pte: ['ranges with too much shared memory to become a page'],
  collapse_exceed_swap_pte: ['ranges with too much in swap to become a page'],
};

const statistics = group(`${ROOT}.hugepages-*.stats`, { config })(
  Object.fromEntries(
    Object.entries(COUNTED).map(([name, [what, since]]) => [
      name,
      status(ulong, `Counts the ${what} of this size.`, since ? { since } : {}),
    ]),
  ),
);

export const thp = [modes, khugepaged, figures, statistics].flat();
