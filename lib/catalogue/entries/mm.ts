// /sys/kernel/mm, and each node's share of it.
import { choice, flag, group, inVm, range, setting, status, uint, unsigned } from '../define.ts';
import { hugetlb } from './mm-hugetlb.ts';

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

export const mm = [ksm, transparent, hugetlb].flat();
