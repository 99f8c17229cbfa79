// Kernel samepage merging: /sys/kernel/mm/ksm (Documentation/admin-guide/mm/ksm.rst).
import {
  atLeast,
  choice,
  flag,
  group,
  INT_MAX,
  integer,
  inVm,
  range,
  setting,
  status,
  uint,
  ulong,
  zeroOrOne,
} from '../define.ts';

const whileUnmerged = { onlyWhile: { 'mm.ksm.pages_shared': '0' } };

const controls = group('mm.ksm', { config: ['KSM'], trial: inVm() })({
  run: setting(range(0, 2), 'The merging of equal pages is stopped (0), running (1), or stopped and undone (2).', {
    promised: true,
  }),
  sleep_millisecs: setting(uint, 'Milliseconds for which the scanner rests between two batches of pages.'),
  pages_to_scan: setting(
    uint,
    'How many pages the scanner looks at in one batch. The advisor sets it while it is on.',
    {
      onlyWhile: { 'mm.ksm.advisor_mode': 'none' },
    },
  ),
  merge_across_nodes: setting(flag, 'Whether equal pages are merged even if they are on different NUMA nodes.', {
    ...whileUnmerged,
    since: '3.9',
    config: ['NUMA'],
  }),
  max_page_sharing: setting(range(2, INT_MAX), 'How many places may share one merged page.', {
    ...whileUnmerged,
    since: '4.13',
  }),
  stable_node_chains_prune_millisecs: setting(
    uint,
    'Milliseconds between two searches for stale records among the copies that mm.ksm.max_page_sharing causes.',
    { since: '4.13' },
  ),
  use_zero_pages: setting(zeroOrOne, "Whether pages of zeros are replaced with the kernel's zero page.", {
    since: '4.10',
  }),
  smart_scan: setting(zeroOrOne, 'Whether pages that have long found no equal are left out of most scans.', {
    since: '6.7',
  }),
});

const advisor = group('mm.ksm', { config: ['KSM'], trial: inVm(), since: '6.8' })({
  advisor_mode: setting(
    choice('none', 'scan-time'),
    'Whether the kernel sizes the batches to meet a time for a scan.',
    {
      moves: ['mm.ksm.pages_to_scan'],
    },
  ),
  advisor_max_cpu: setting(uint, 'The percentage of a CPU that the advisor lets the scanner use.'),
  advisor_min_pages_to_scan: setting(ulong, 'The size of the batch with which the advisor starts.'),
  advisor_max_pages_to_scan: setting(ulong, 'The largest batch that the advisor may choose.'),
  advisor_target_scan_time: setting({ ...ulong, ...atLeast(1) }, 'Seconds that the advisor wants a full scan to take.'),
});

const counters = group('mm.ksm', { config: ['KSM'] })({
  pages_shared: status(ulong, 'How many merged pages are in use.'),
  pages_sharing: status(ulong, 'How many more places share those pages, which is the number of pages saved.'),
  pages_unshared: status(ulong, 'How many pages are steady and have no equal.'),
  pages_volatile: status(ulong, 'How many pages are new to the scanner, or change too fast to be merged.'),
  full_scans: status(ulong, 'How many times the scanner has been through all mergeable memory.'),
  stable_node_chains: status(ulong, 'How many contents have hit mm.ksm.max_page_sharing.', { since: '4.13' }),
  stable_node_dups: status(ulong, 'How many merged pages hold those contents.', { since: '4.13' }),
  general_profit: status(integer, "The bytes saved, less those of the scanner's records.", { since: '6.4' }),
  pages_scanned: status(ulong, 'How many pages the scanner has looked at.', { since: '6.6' }),
  ksm_zero_pages: status(ulong, "How many places the scanner has given the kernel's zero page.", { since: '6.6' }),
  pages_skipped: status(ulong, 'How many times mm.ksm.smart_scan has left a page out.', { since: '6.7' }),
});

export const ksm = [controls, advisor, counters].flat();
