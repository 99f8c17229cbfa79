// Who gets a huge page, by Documentation/admin-guide/mm/transhuge.rst.

export const ADVICE = ['no advice', 'MADV_HUGEPAGE', 'MADV_NOHUGEPAGE'] as const;
export type Advice = (typeof ADVICE)[number];

export const MODES = ['always', 'madvise', 'never'] as const;
export type Mode = (typeof MODES)[number];

export const SHMEM_MODES = ['always', 'within_size', 'advise', 'never'] as const;
export type ShmemMode = (typeof SHMEM_MODES)[number] | 'deny' | 'force';

export const DEFRAG_MODES = ['never', 'madvise', 'always', 'defer+madvise', 'defer'] as const;
export type DefragMode = (typeof DEFRAG_MODES)[number];

export function anonymousIsHuge(mode: Mode, advice: Advice): boolean {
  return mode === 'always' ? advice !== 'MADV_NOHUGEPAGE' : mode === 'madvise' && advice === 'MADV_HUGEPAGE';
}

/** `isWithin` says whether the whole huge page would lie within the object's size, rounded up to a small page. */
export function sharedIsHuge(mode: ShmemMode, advice: Advice, isWithin: boolean): boolean {
  if (mode === 'never' || mode === 'deny' || advice === 'MADV_NOHUGEPAGE') return false;
  return mode === 'always' || mode === 'force' || advice === 'MADV_HUGEPAGE' || (mode === 'within_size' && isWithin);
}

/** What a fault does when no huge page is free. */
export type Effort = 'stall to make one' | 'leave it to the background' | 'do without';

export function effortOf(mode: DefragMode, advice: Advice): Effort {
  if (mode === 'always' || (mode.endsWith('madvise') && advice === 'MADV_HUGEPAGE')) return 'stall to make one';
  return mode.startsWith('defer') ? 'leave it to the background' : 'do without';
}
