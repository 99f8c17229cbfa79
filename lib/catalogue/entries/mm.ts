// /sys/kernel/mm, and each node's share of it.
import {
  group,
  inVm,
  oneWay,
  only,
  range,
  refusalsOnly,
  setting,
  status,
  string,
  trueOrFalse,
  uint,
  ulong,
  unsigned,
} from '../define.ts';
import { hugetlb } from './mm-hugetlb.ts';
import { ksm } from './mm-ksm.ts';
import { thp } from './mm-thp.ts';

const reclaim = group('mm')({
  'swap.vma_ra_enabled': setting(
    trueOrFalse,
    'Whether swap is read ahead by neighbouring addresses, and not by neighbouring places on the device.',
    { since: '4.14', config: ['SWAP'], trial: inVm() },
  ),
  'numa.demotion_enabled': setting(trueOrFalse, 'Whether reclaim may move pages to a node of slower memory.', {
    since: '5.15',
    config: ['NUMA', 'MIGRATION'],
    trial: inVm(),
  }),
  'lru_gen.enabled': setting(
    string(),
    'A mask, in hexadecimal, of the parts of the multi-generational LRU that are on. `y` and `n` stand for all and none.',
    { since: '6.1', config: ['LRU_GEN'] },
  ),
  'lru_gen.min_ttl_ms': setting(
    uint,
    'Memory that was used within this many milliseconds is not reclaimed: a process is killed instead. It is kept in ticks.',
    { since: '6.1', config: ['LRU_GEN'], trial: only([0, 1000]) },
  ),
});

const weights = group('mm.mempolicy.weighted_interleave', { config: ['NUMA'] })({
  'node*': setting(
    { ...range(1, 255), takesBlank: true, formerly: { before: '6.16', min: 0n, max: 255n } },
    'How many pages in a row a weighted interleave takes from one node. A write turns mm.mempolicy.weighted_interleave.auto off.',
    { since: '6.9', trial: refusalsOnly },
  ),
  auto: oneWay(
    trueOrFalse,
    "Whether the weights follow the nodes' bandwidth. Where the firmware gives none, it cannot be turned on again.",
    { since: '6.16' },
  ),
});

const monitoring = group('mm')({
  'damon.admin.kdamonds.nr_kdamonds': oneWay(
    unsigned,
    'How many DAMON monitors have a folder. A write discards the settings of them all.',
    { since: '5.18', config: ['DAMON_SYSFS'], secret: true },
  ),
  'page_idle.bitmap': status(string(), 'A bit for each page frame, set while it is unused since it was marked.', {
    since: '4.3',
    config: ['IDLE_PAGE_TRACKING'],
    secret: true,
  }),
});

const contiguous = group('mm.cma.*', { config: ['CMA_SYSFS'] })({
  alloc_pages_success: status(ulong, 'How many pages one CMA area has handed out.', { since: '5.13' }),
  alloc_pages_fail: status(ulong, 'How many pages one CMA area could not hand out.', { since: '5.13' }),
  release_pages_success: status(ulong, 'How many pages one CMA area has got back.', { since: '6.9' }),
  total_pages: status(ulong, 'The size of one CMA area in pages.', { since: '6.15' }),
  available_pages: status(ulong, 'How many pages of one CMA area are not handed out.', { since: '6.15' }),
});

export const mm = [ksm, thp, hugetlb, reclaim, weights, monitoring, contiguous].flat();
