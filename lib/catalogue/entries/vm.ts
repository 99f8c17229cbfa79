import {
  anywhere,
  atLeast,
  flag,
  group,
  INT_MAX,
  integer,
  inVm,
  list,
  offAndOn,
  only,
  range,
  refusalsOnly,
  setting,
  status,
  string,
  trigger,
  ulong,
  unsigned,
} from '../define.ts';
import { wholePool } from './mm-hugetlb.ts';

const overcommit = group('vm')({
  overcommit_memory: setting(
    range(0, 2),
    'Chooses how requests for memory are judged: 0 refuses the absurd, 1 grants all, 2 keeps to CommitLimit.',
    { trial: inVm(), promised: true },
  ),
  overcommit_ratio: setting(integer, 'The percentage of RAM that counts towards CommitLimit.', {
    counterpart: 'vm.overcommit_kbytes',
    trial: inVm([0, 100, 200]),
  }),
  overcommit_kbytes: setting(
    ulong,
    'The amount of RAM, in KiB, that counts towards CommitLimit in place of the ratio.',
    { counterpart: 'vm.overcommit_ratio', since: '3.14', trial: inVm() },
  ),
  admin_reserve_kbytes: setting(ulong, 'KiB of CommitLimit that only processes with CAP_SYS_ADMIN may use.', {
    since: '3.10',
    trial: inVm(),
  }),
  user_reserve_kbytes: setting(
    ulong,
    'Caps, in KiB, the 3% of its own size that a process must leave to others in mode 2.',
    { since: '3.10', trial: inVm() },
  ),
});

const addressSpace = group('vm')({
  max_map_count: setting(unsigned, 'How many separate mappings one process may have.', {
    trial: inVm([1024, INT_MAX]),
    tighter: 'lower',
  }),
  mmap_min_addr: setting(ulong, 'The lowest address that a process without CAP_SYS_RAWIO may map.', {
    trial: inVm([0, 65536]),
    capability: 'CAP_SYS_RAWIO',
    tighter: 'higher',
  }),
  mmap_rnd_bits: setting(
    integer,
    'Bits of randomness in the base address of mappings; the range depends on the architecture.',
    { since: '4.5', config: ['HAVE_ARCH_MMAP_RND_BITS'], secret: true, trial: only([], [0, 64]) },
  ),
  mmap_rnd_compat_bits: setting(integer, 'The same as vm.mmap_rnd_bits, for 32-bit programs on a 64-bit kernel.', {
    since: '4.5',
    config: ['HAVE_ARCH_MMAP_RND_COMPAT_BITS'],
    secret: true,
    trial: only([], [0, 32]),
  }),
  legacy_va_layout: setting(unsigned, 'When set, new programs get their mappings from low addresses upwards.', {
    trial: offAndOn,
  }),
  unprivileged_userfaultfd: setting(
    flag,
    'Whether a process without CAP_SYS_PTRACE may handle kernel-mode faults with userfaultfd.',
    { since: '5.2', config: ['USERFAULTFD'], trial: inVm(), promised: true, tighter: 'lower' },
  ),
  memfd_noexec: setting(
    range(0, 2),
    'Memory files are executable by default (0), sealed against it by default (1) or always sealed (2).',
    { since: '6.3', config: ['MEMFD_CREATE'], trial: inVm() },
  ),
  vdso_enabled: setting(unsigned, 'Whether new programs get a vDSO, on 32-bit x86 and SuperH.'),
  nr_trim_pages: setting(
    unsigned,
    'Without an MMU: how many spare pages an allocation must have before they are given back.',
  ),
  page_lock_unfairness: setting(
    unsigned,
    'How often a page lock may be taken from under a waiter before it is handed over in order.',
    { since: '5.9', trial: anywhere() },
  ),
});

const writeback = group('vm')({
  dirty_ratio: setting(
    range(0, 100),
    'The percentage of available memory that may be dirty before writers must wait for the disk.',
    { counterpart: 'vm.dirty_bytes', trial: inVm(), promised: true },
  ),
  dirty_bytes: setting(
    { type: 'integer', storage: 'unsigned long', minPages: 2 },
    'The threshold of vm.dirty_ratio in bytes; it reads 0 while the ratio is in force.',
    { counterpart: 'vm.dirty_ratio', trial: inVm([2 ** 17, 2 ** 32, 2 ** 43]), promised: true },
  ),
  dirty_background_ratio: setting(
    range(0, 100),
    'The percentage of available memory that may be dirty before background writeback starts.',
    { counterpart: 'vm.dirty_background_bytes', trial: inVm(), promised: true },
  ),
  dirty_background_bytes: setting(
    { ...ulong, min: 1n },
    'The threshold of vm.dirty_background_ratio in bytes; it reads 0 while the ratio is in force.',
    { counterpart: 'vm.dirty_background_ratio', trial: inVm([1, 2 ** 32, 2 ** 43]) },
  ),
  dirty_expire_centisecs: setting(
    unsigned,
    'The age, in hundredths of a second, at which dirty data is due for writeback.',
    { trial: anywhere() },
  ),
  dirty_writeback_centisecs: setting(
    integer,
    'Hundredths of a second between rounds of periodic writeback; 0 stops them.',
    { trial: inVm([0, 100]) },
  ),
  dirtytime_expire_seconds: setting(
    unsigned,
    'Seconds for which a lazytime mount may keep changed timestamps off the disk.',
    { since: '4.0', trial: inVm([1, 86400]) },
  ),
  highmem_is_dirtyable: setting(flag, 'Whether high memory counts when the dirty thresholds are computed.', {
    config: ['HIGHMEM'],
    trial: inVm(),
  }),
  laptop_mode: setting(
    integer,
    'Seconds after disk activity at which all dirty data is flushed, so that the disk can sleep; 0 is off. Linux 7 ignores it.',
    { trial: inVm([0, 5]) },
  ),
});

const reclaim = group('vm')({
  swappiness: setting(
    { ...range(0, 200), formerly: { before: '5.8', min: 0n, max: 100n } },
    'How reclaim weighs swapping against dropping page cache; 100 treats them alike.',
    { trial: anywhere(), promised: true },
  ),
  'page-cluster': setting(
    { ...range(0, 31), formerly: { before: '6.2', min: 0n } },
    'Swap is read ahead in runs of 2 to this power pages.',
    { trial: inVm() },
  ),
  vfs_cache_pressure: setting(
    unsigned,
    'How eagerly cached directory entries and inodes are reclaimed; 100 is neutral, 0 is never.',
    { trial: inVm() },
  ),
  vfs_cache_pressure_denom: setting(atLeast(100), 'The number by which vm.vfs_cache_pressure is divided.', {
    since: '6.16',
    trial: inVm(),
  }),
  drop_caches: trigger(
    range(1, 4),
    'Frees clean page cache (1), reclaimable slab (2) or both (3); 4 silences its log line until the next boot.',
    { secret: true, trial: refusalsOnly },
  ),
  min_free_kbytes: setting(
    unsigned,
    'KiB that the allocator keeps free. Once written, the kernel no longer lowers it by itself until the next boot.',
    { trial: only([1024]) },
  ),
  watermark_scale_factor: setting(
    { ...range(1, 3000), formerly: { before: '5.17', min: 1n, max: 1000n } },
    "The gap between a zone's watermarks, in ten-thousandths of its size.",
    { since: '4.6', trial: inVm(), promised: true },
  ),
  watermark_boost_factor: setting(
    unsigned,
    'How much more is reclaimed after fragmentation, in ten-thousandths of the high watermark.',
    { since: '5.0', trial: anywhere() },
  ),
  lowmem_reserve_ratio: setting(
    list,
    'One divisor per zone: it withholds that share of the higher zones from requests that could use them.',
    { trial: inVm() },
  ),
  percpu_pagelist_high_fraction: setting(
    unsigned,
    "Per-CPU free lists may hold one part in this many of a zone; 8 at least, or 0 for the kernel's choice.",
    { since: '5.14', trial: inVm([0, 8], [1, 7]), promised: true },
  ),
  percpu_pagelist_fraction: setting(
    unsigned,
    'The forerunner of vm.percpu_pagelist_high_fraction, which sized each list by itself.',
    { removedIn: '5.14', trial: inVm([0, 8], [1, 7]), promised: true },
  ),
});

const oom = group('vm')({
  panic_on_oom: setting(
    range(0, 2),
    'Out of memory, kill a process (0), panic unless the shortage is confined (1) or always panic (2).',
    { trial: inVm(), promised: true },
  ),
  oom_kill_allocating_task: setting(
    integer,
    'When set, the OOM killer takes the process that asked for memory, not the largest.',
    { trial: offAndOn },
  ),
  oom_dump_tasks: setting(integer, 'When set, each OOM kill logs a table of the candidate processes.', {
    trial: anywhere([0, 1]),
  }),
});

const compaction = group('vm', { config: ['COMPACTION'] })({
  compact_memory: trigger(integer, 'Writing 1 moves pages in every zone so that free memory lies in large blocks.', {
    secret: true,
  }),
  compact_unevictable_allowed: setting(flag, 'Whether compaction may move locked pages.', {
    since: '4.1',
    trial: inVm(),
  }),
  compaction_proactiveness: setting(
    range(0, 100),
    'How hard the kernel compacts in the background before anyone asks; 0 is not at all.',
    { since: '5.9', trial: inVm(), promised: true },
  ),
  extfrag_threshold: setting(
    range(0, 1000),
    'The fragmentation index above which a large allocation compacts and does not just reclaim.',
    { trial: anywhere() },
  ),
  defrag_mode: setting(
    flag,
    'When set, the allocator reclaims and compacts sooner than mix kinds of pages in a block.',
    { since: '6.15', trial: inVm() },
  ),
});

const hugePages = group('vm', { config: ['HUGETLB_PAGE'] })({
  nr_hugepages: setting(ulong, 'The size of the pool of huge pages; it reads lower if not all could be had.', {
    ...wholePool,
    alias: 'vm.nr_hugepages_mempolicy',
    trial: refusalsOnly,
  }),
  nr_hugepages_mempolicy: setting(
    ulong,
    "Resizes the pool of vm.nr_hugepages on the nodes of the writer's memory policy.",
    { ...wholePool, alias: 'vm.nr_hugepages', config: ['NUMA'], trial: refusalsOnly },
  ),
  nr_overcommit_hugepages: setting(ulong, 'How many huge pages beyond the pool may be made on demand.', {
    trial: refusalsOnly,
  }),
  hugetlb_shm_group: setting(integer, 'The group whose members may back System V shared memory with huge pages.', {
    trial: inVm([0, 1000]),
  }),
  hugetlb_optimize_vmemmap: setting(
    { ...integer, storage: 'bool' },
    'When set, new huge pages give back most of the memory that describes them.',
    { since: '5.19', config: ['HUGETLB_PAGE_OPTIMIZE_VMEMMAP'], trial: refusalsOnly },
  ),
  movable_gigantic_pages: setting(integer, 'When set, gigantic pages may come from the movable zone.', {
    since: '7.0',
    config: ['ARCH_ENABLE_HUGEPAGE_MIGRATION'],
    trial: offAndOn,
  }),
  hugepages_treat_as_movable: setting(integer, 'When set, huge pages may come from the movable zone.', {
    removedIn: '4.16',
  }),
});

const numa = group('vm', { config: ['NUMA'] })({
  zone_reclaim_mode: setting(
    unsigned,
    'A mask: a full node reclaims before it borrows (1), and may write (2) and swap (4) to do so.',
    { trial: inVm([0, 7]) },
  ),
  min_slab_ratio: setting(
    range(0, 100),
    'Node reclaim shrinks slab only while it takes more than this percentage of the node.',
    { trial: anywhere() },
  ),
  min_unmapped_ratio: setting(
    range(0, 100),
    'Node reclaim runs only while unmapped page cache takes more than this percentage of the node.',
    { trial: anywhere() },
  ),
  numa_stat: setting(flag, 'Whether NUMA hits and misses are counted; turning it off clears the counts.', {
    since: '4.15',
    trial: refusalsOnly,
  }),
  numa_zonelist_order: status(string(), 'Obsolete: zones are tried node by node, and no other order can be chosen.'),
});

const memoryFailure = group('vm', { config: ['MEMORY_FAILURE'] })({
  memory_failure_early_kill: setting(
    flag,
    'Whether the users of a corrupted page are killed at once, or only when they touch it.',
    { trial: inVm() },
  ),
  memory_failure_recovery: setting(flag, 'Whether the kernel tries to survive a memory error; 0 panics.', {
    trial: inVm(),
  }),
  enable_soft_offline: setting(flag, 'Whether a page with many corrected errors is moved and retired.', {
    since: '6.11',
    trial: inVm(),
  }),
  panic_on_unrecoverable_memory_failure: setting(
    flag,
    'Whether a memory error in a page that the kernel itself uses panics at once.',
    { since: '7.3', trial: inVm() },
  ),
});

const statistics = group('vm')({
  stat_interval: setting(integer, 'Seconds between foldings of the per-CPU memory counters.', {
    config: ['SMP'],
    trial: only([1, 2]),
  }),
  stat_refresh: trigger(string(), 'Any read or write folds the per-CPU memory counters at once.', {
    since: '4.7',
    config: ['SMP'],
    secret: true,
  }),
  mem_profiling: setting(flag, 'Whether allocations are counted by call site in /proc/allocinfo.', {
    since: '6.10',
    config: ['MEM_ALLOC_PROFILING'],
  }),
  mem_profiling_compressed: status(flag, "Whether vm.mem_profiling keeps each page's call site in the page's flags.", {
    since: '7.3',
    config: ['MEM_ALLOC_PROFILING'],
  }),
  block_dump: setting(unsigned, 'When set, block I/O is logged.', { removedIn: '5.14', trial: offAndOn }),
});

export const vm = [
  overcommit,
  addressSpace,
  writeback,
  reclaim,
  oom,
  compaction,
  hugePages,
  numa,
  memoryFailure,
  statistics,
].flat();
