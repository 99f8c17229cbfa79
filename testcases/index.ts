// Every shipped testcase, in the order of `tunecheck list`.
import type { Testcase } from '../lib/index.ts';
import overcommitMemory from './overcommit/overcommit_memory.ts';
import commitLimit from './overcommit/commit_limit.ts';
import overcommitKbytes from './overcommit/overcommit_kbytes.ts';
import overcommitRange from './overcommit/overcommit_range.ts';
import overcommitGuess from './overcommit/overcommit_guess.ts';
import overcommitAlways from './overcommit/overcommit_always.ts';
import overcommitNever from './overcommit/overcommit_never.ts';
import adminReserveKbytes from './overcommit/admin_reserve_kbytes.ts';
import userReserveKbytes from './overcommit/user_reserve_kbytes.ts';
import reserveDefaults from './overcommit/reserve_defaults.ts';
import reserveRecovery from './overcommit/reserve_recovery.ts';
import overcommitSwitch from './overcommit/overcommit_switch.ts';
import commitMappings from './overcommit/commit_mappings.ts';
import commitMprotect from './overcommit/commit_mprotect.ts';
import commitGrowth from './overcommit/commit_growth.ts';
import commitFork from './overcommit/commit_fork.ts';
import commitSysv from './overcommit/commit_sysv.ts';
import commitTmpfs from './overcommit/commit_tmpfs.ts';
import commitNoreserve from './overcommit/commit_noreserve.ts';
import commitHugetlb from './overcommit/commit_hugetlb.ts';
import commitRemap from './overcommit/commit_remap.ts';
import commitFailures from './overcommit/commit_failures.ts';
import commitVast from './overcommit/commit_vast.ts';
import reserveExtremes from './overcommit/reserve_extremes.ts';
import commitSequences from './overcommit/commit_sequences.ts';
import maxMapCount from './mappings/max_map_count.ts';
import mmapMinAddr from './mappings/mmap_min_addr.ts';
import mmapRndBits from './mappings/mmap_rnd_bits.ts';
import legacyVaLayout from './mappings/legacy_va_layout.ts';
import unprivilegedUserfaultfd from './mappings/unprivileged_userfaultfd.ts';
import maxMapCountRoutes from './mappings/max_map_count_routes.ts';
import minFreeKbytes from './watermarks/min_free_kbytes.ts';
import watermarkScaleFactor from './watermarks/watermark_scale_factor.ts';
import lowmemReserveRatio from './watermarks/lowmem_reserve_ratio.ts';
import statRefresh from './watermarks/stat_refresh.ts';
import percpuPagelistHighFraction from './watermarks/percpu_pagelist_high_fraction.ts';
import numaStat from './watermarks/numa_stat.ts';
import minFreeKbytesThp from './watermarks/min_free_kbytes_thp.ts';
import oom01 from './oom/oom01.ts';
import oom03 from './oom/oom03.ts';
import oomDumpTasks from './oom/oom_dump_tasks.ts';
import oomKillAllocatingTask from './oom/oom_kill_allocating_task.ts';
import oomScoreAdj from './oom/oom_score_adj.ts';
import panicOnOom from './oom/panic_on_oom.ts';
import oom02 from './oom/oom02.ts';
import oom04 from './oom/oom04.ts';
import oom05 from './oom/oom05.ts';
import dropCaches from './caches/drop_caches.ts';
import vfsCachePressure from './caches/vfs_cache_pressure.ts';
import dirtyRatio from './caches/dirty_ratio.ts';
import dirtyBackgroundRatio from './caches/dirty_background_ratio.ts';
import dirtyWritebackStart from './caches/dirty_writeback_start.ts';
import dirtyExpireCentisecs from './caches/dirty_expire_centisecs.ts';
import swappiness from './caches/swappiness.ts';
import compactMemory from './caches/compact_memory.ts';
import compactUnevictableAllowed from './caches/compact_unevictable_allowed.ts';
import dirtyRealtime from './caches/dirty_realtime.ts';
import dirtyWritebackCentisecs from './caches/dirty_writeback_centisecs.ts';
import laptopMode from './caches/laptop_mode.ts';
import dirtytimeExpireSeconds from './caches/dirtytime_expire_seconds.ts';
import pageCluster from './caches/page-cluster.ts';
import dirtyNodeShare from './caches/dirty_node_share.ts';
import compactionProactiveness from './caches/compaction_proactiveness.ts';
import zoneReclaimMode from './caches/zone_reclaim_mode.ts';
import swapping01 from './caches/swapping01.ts';
import nrHugepages from './hugepages/nr_hugepages.ts';
import nrOvercommitHugepages from './hugepages/nr_overcommit_hugepages.ts';
import hugetlbShmGroup from './hugepages/hugetlb_shm_group.ts';
import nrHugepagesRoutes from './hugepages/nr_hugepages_routes.ts';
import hugetlbOptimizeVmemmap from './hugepages/hugetlb_optimize_vmemmap.ts';
import hugetlbCgroup from './hugepages/hugetlb_cgroup.ts';
import hugetlbMinSize from './hugepages/hugetlb_min_size.ts';
import hugetlbMount from './hugepages/hugetlb_mount.ts';
import hugetlbNodes from './hugepages/hugetlb_nodes.ts';
import hugetlbPrivate from './hugepages/hugetlb_private.ts';
import hugetlbShared from './hugepages/hugetlb_shared.ts';
import hugetlbSizes from './hugepages/hugetlb_sizes.ts';
import pressureLevels from './pressure/pressure_levels.ts';
import pressureRegistration from './pressure/pressure_registration.ts';
import pressurePropagation from './pressure/pressure_propagation.ts';
import memoryEvents from './pressure/memory_events.ts';
import psiTrigger from './pressure/psi_trigger.ts';
import msgmax from './ipc/msgmax.ts';
import msgmnb from './ipc/msgmnb.ts';
import msgmni from './ipc/msgmni.ts';
import sem from './ipc/kernel_sem.ts';
import shmRmidForced from './ipc/shm_rmid_forced.ts';
import shmall from './ipc/shmall.ts';
import shmmax from './ipc/shmmax.ts';
import shmmni from './ipc/shmmni.ts';
import mqueueSizes from './ipc/mqueue_sizes.ts';
import mqueueQueuesMax from './ipc/mqueue_queues_max.ts';
import ipcInfo from './ipc/ipc_info.ts';
import ipcNextId from './ipc/ipc_next_id.ts';
import pidMax from './sysctl/pid_max.ts';
import randomizeVaSpace from './sysctl/randomize_va_space.ts';
import threadsMax from './sysctl/threads-max.ts';
import dmesgRestrict from './sysctl/dmesg_restrict.ts';
import kptrRestrict from './sysctl/kptr_restrict.ts';
import corePattern from './coredump/core_pattern.ts';
import coreUsesPid from './coredump/core_uses_pid.ts';
import suidDumpable from './coredump/suid_dumpable.ts';
import corePatternPipe from './coredump/core_pattern_pipe.ts';
import corePipeLimit from './coredump/core_pipe_limit.ts';
import domainname from './sysctl/kernel_domainname.ts';
import hostname from './sysctl/kernel_hostname.ts';
import sysctlWritesStrict from './sysctl/sysctl_writes_strict.ts';
import fileMax from './files/file-max.ts';
import nrOpen from './files/nr_open.ts';
import pipeMaxSize from './files/pipe-max-size.ts';
import pipeUserPages from './files/pipe-user-pages.ts';
import protectedFifos from './files/protected_fifos.ts';
import protectedHardlinks from './files/protected_hardlinks.ts';
import protectedRegular from './files/protected_regular.ts';
import protectedSymlinks from './files/protected_symlinks.ts';
import aioMaxNr from './files/aio-max-nr.ts';
import leasesEnable from './files/leases-enable.ts';
import leaseBreakTime from './files/lease-break-time.ts';
import dirNotifyEnable from './files/dir-notify-enable.ts';
import inotifyLimits from './files/inotify_limits.ts';
import fanotifyLimits from './files/fanotify_limits.ts';
import epollMaxUserWatches from './files/epoll_max_user_watches.ts';
import mountMax from './files/mount-max.ts';
import fileMaxSockets from './files/file-max_sockets.ts';
import maxNamespaces from './sysctl/max_namespaces.ts';
import overflowIds from './sysctl/overflow_ids.ts';
import maxLockDepth from './sysctl/max_lock_depth.ts';
import ptyMax from './sysctl/pty_max.ts';
import unprivilegedUsernsClone from './sysctl/unprivileged_userns_clone.ts';
import keyQuotas from './keys/key_quotas.ts';
import keyGcDelay from './keys/key_gc_delay.ts';
import schedDeadlinePeriod from './scheduler/sched_deadline_period.ts';
import schedRrTimesliceMs from './scheduler/sched_rr_timeslice_ms.ts';
import schedRtBandwidth from './scheduler/sched_rt_bandwidth.ts';
import perfEventParanoid from './perf/perf_event_paranoid.ts';
import perfEventMlockKb from './perf/perf_event_mlock_kb.ts';
import perfEventMaxStack from './perf/perf_event_max_stack.ts';
import perfEventMaxSampleRate from './perf/perf_event_max_sample_rate.ts';
import printk from './log/printk.ts';
import printkDevkmsg from './log/printk_devkmsg.ts';
import printkDelay from './log/printk_delay.ts';
import printFatalSignals from './log/print-fatal-signals.ts';
import panicPrint from './log/panic_print.ts';
import memoryHigh from './memcg/memory_high.ts';
import memoryLow from './memcg/memory_low.ts';
import memoryMax from './memcg/memory_max.ts';
import memoryMin from './memcg/memory_min.ts';
import memoryOomGroup from './memcg/memory_oom_group.ts';
import memoryPeak from './memcg/memory_peak.ts';
import memoryReclaim from './memcg/memory_reclaim.ts';
import memoryStat from './memcg/memory_stat.ts';
import memorySwap from './memcg/memory_swap.ts';
import memoryV1Limit from './memcg/memory_v1_limit.ts';
import memoryV1MoveCharge from './memcg/memory_v1_move_charge.ts';
import memoryV1Oom from './memcg/memory_v1_oom.ts';
import memoryV1Stat from './memcg/memory_v1_stat.ts';
import memoryV1Swap from './memcg/memory_v1_swap.ts';
import memoryV1Thresholds from './memcg/memory_v1_thresholds.ts';
import memoryZswap from './memcg/memory_zswap.ts';
import ksm01 from './ksm/ksm01.ts';
import ksm02 from './ksm/ksm02.ts';
import ksm03 from './ksm/ksm03.ts';
import ksm04 from './ksm/ksm04.ts';
import ksm05 from './ksm/ksm05.ts';
import ksm06 from './ksm/ksm06.ts';
import ksm07 from './ksm/ksm07.ts';
import ksmRun from './ksm/ksm_run.ts';
import ksmCounts from './ksm/ksm_counts.ts';
import ksmCopyOnWrite from './ksm/ksm_copy_on_write.ts';
import ksmMaxPageSharing from './ksm/ksm_max_page_sharing.ts';
import ksmUseZeroPages from './ksm/ksm_use_zero_pages.ts';
import ksmMergeAcrossNodes from './ksm/ksm_merge_across_nodes.ts';
import ksmPace from './ksm/ksm_pace.ts';
import ksmSmartScan from './ksm/ksm_smart_scan.ts';
import ksmAdvisor from './ksm/ksm_advisor.ts';
import ksmMadvise from './ksm/ksm_madvise.ts';
import ksmPrctl from './ksm/ksm_prctl.ts';
import thp02 from './thp/thp02.ts';
import thp03 from './thp/thp03.ts';
import thp04 from './thp/thp04.ts';
import thpEnabled from './thp/thp_enabled.ts';
import thpMadvise from './thp/thp_madvise.ts';
import thpPrctl from './thp/thp_prctl.ts';
import thpZeroPage from './thp/thp_zero_page.ts';
import thpShmemEnabled from './thp/thp_shmem_enabled.ts';
import thpTmpfs from './thp/thp_tmpfs.ts';
import thpSizes from './thp/thp_sizes.ts';
import thpShrinkUnderused from './thp/thp_shrink_underused.ts';
import thpDefrag from './thp/thp_defrag.ts';
import khugepagedCollapse from './thp/khugepaged_collapse.ts';
import khugepagedLimits from './thp/khugepaged_limits.ts';
import khugepagedPace from './thp/khugepaged_pace.ts';
import cpuset01 from './numa/cpuset01.ts';
import cpuset02 from './numa/cpuset02.ts';
import cpusetMems from './numa/cpuset_mems.ts';
import numaPolicy from './numa/numa_policy.ts';
import numaSharedPolicy from './numa/numa_shared_policy.ts';
import numaWeights from './numa/numa_weights.ts';
import numaMigrate from './numa/numa_migrate.ts';
import numaCounters from './numa/numa_counters.ts';
import numaBalancing from './numa/numa_balancing.ts';
import netBuffers from './net/net_buffers.ts';
import netPorts from './net/net_ports.ts';
import netHeaders from './net/net_headers.ts';
import netIcmp from './net/net_icmp.ts';
import netRouting from './net/net_routing.ts';
import netRedirects from './net/net_redirects.ts';
import netNeighbours from './net/net_neighbours.ts';
import netAutoconf from './net/net_autoconf.ts';
import netTcpOffers from './net/net_tcp_offers.ts';
import netTcpListen from './net/net_tcp_listen.ts';
import netTcpFlow from './net/net_tcp_flow.ts';
import netTcpClosing from './net/net_tcp_closing.ts';
import netTimers from './net/net_timers.ts';
import netNamespaces from './net/net_namespaces.ts';
import tunableContract from './contract/tunable_contract.ts';
import tunableAccess from './contract/tunable_access.ts';
import memoryV1Contract from './contract/memory_v1_contract.ts';

export const shippedTestcases: readonly Testcase[] = [
  overcommitMemory,
  commitLimit,
  overcommitKbytes,
  overcommitRange,
  overcommitGuess,
  overcommitAlways,
  overcommitNever,
  adminReserveKbytes,
  userReserveKbytes,
  reserveDefaults,
  reserveRecovery,
  overcommitSwitch,
  commitMappings,
  commitMprotect,
  commitGrowth,
  commitFork,
  commitSysv,
  commitTmpfs,
  commitNoreserve,
  commitHugetlb,
  commitRemap,
  commitFailures,
  commitVast,
  reserveExtremes,
  commitSequences,
  maxMapCount,
  mmapMinAddr,
  mmapRndBits,
  legacyVaLayout,
  unprivilegedUserfaultfd,
  maxMapCountRoutes,
  minFreeKbytes,
  watermarkScaleFactor,
  lowmemReserveRatio,
  statRefresh,
  percpuPagelistHighFraction,
  numaStat,
  minFreeKbytesThp,
  oom01,
  oom03,
  oomDumpTasks,
  oomKillAllocatingTask,
  oomScoreAdj,
  panicOnOom,
  oom02,
  oom04,
  oom05,
  dropCaches,
  vfsCachePressure,
  dirtyRatio,
  dirtyBackgroundRatio,
  dirtyWritebackStart,
  dirtyExpireCentisecs,
  swappiness,
  compactMemory,
  compactUnevictableAllowed,
  dirtyRealtime,
  dirtyWritebackCentisecs,
  laptopMode,
  dirtytimeExpireSeconds,
  pageCluster,
  dirtyNodeShare,
  compactionProactiveness,
  zoneReclaimMode,
  swapping01,
  nrHugepages,
  nrOvercommitHugepages,
  hugetlbShmGroup,
  nrHugepagesRoutes,
  hugetlbOptimizeVmemmap,
  hugetlbCgroup,
  hugetlbMinSize,
  hugetlbMount,
  hugetlbNodes,
  hugetlbPrivate,
  hugetlbShared,
  hugetlbSizes,
  pressureLevels,
  pressureRegistration,
  pressurePropagation,
  memoryEvents,
  psiTrigger,
  msgmax,
  msgmnb,
  msgmni,
  sem,
  shmRmidForced,
  shmall,
  shmmax,
  shmmni,
  mqueueSizes,
  mqueueQueuesMax,
  ipcInfo,
  ipcNextId,
  pidMax,
  randomizeVaSpace,
  threadsMax,
  dmesgRestrict,
  kptrRestrict,
  corePattern,
  coreUsesPid,
  suidDumpable,
  corePatternPipe,
  corePipeLimit,
  domainname,
  hostname,
  sysctlWritesStrict,
  fileMax,
  nrOpen,
  pipeMaxSize,
  pipeUserPages,
  protectedFifos,
  protectedHardlinks,
  protectedRegular,
  protectedSymlinks,
  aioMaxNr,
  leasesEnable,
  leaseBreakTime,
  dirNotifyEnable,
  inotifyLimits,
  fanotifyLimits,
  epollMaxUserWatches,
  mountMax,
  fileMaxSockets,
  maxNamespaces,
  overflowIds,
  maxLockDepth,
  ptyMax,
  unprivilegedUsernsClone,
  keyQuotas,
  keyGcDelay,
  schedDeadlinePeriod,
  schedRrTimesliceMs,
  schedRtBandwidth,
  perfEventParanoid,
  perfEventMlockKb,
  perfEventMaxStack,
  perfEventMaxSampleRate,
  printk,
  printkDevkmsg,
  printkDelay,
  printFatalSignals,
  panicPrint,
  memoryHigh,
  memoryLow,
  memoryMax,
  memoryMin,
  memoryOomGroup,
  memoryPeak,
  memoryReclaim,
  memoryStat,
  memorySwap,
  memoryV1Limit,
  memoryV1MoveCharge,
  memoryV1Oom,
  memoryV1Stat,
  memoryV1Swap,
  memoryV1Thresholds,
  memoryZswap,
  ksm01,
  ksm02,
  ksm03,
  ksm04,
  ksm05,
  ksm06,
  ksm07,
  ksmRun,
  ksmCounts,
  ksmCopyOnWrite,
  ksmMaxPageSharing,
  ksmUseZeroPages,
  ksmMergeAcrossNodes,
  ksmPace,
  ksmSmartScan,
  ksmAdvisor,
  ksmMadvise,
  ksmPrctl,
  thp02,
  thp03,
  thp04,
  thpEnabled,
  thpMadvise,
  thpPrctl,
  thpZeroPage,
  thpShmemEnabled,
  thpTmpfs,
  thpSizes,
  thpShrinkUnderused,
  thpDefrag,
  khugepagedCollapse,
  khugepagedLimits,
  khugepagedPace,
  cpuset01,
  cpuset02,
  cpusetMems,
  numaPolicy,
  numaSharedPolicy,
  numaWeights,
  numaMigrate,
  numaCounters,
  numaBalancing,
  netBuffers,
  netPorts,
  netHeaders,
  netIcmp,
  netRouting,
  netRedirects,
  netNeighbours,
  netAutoconf,
  netTcpOffers,
  netTcpListen,
  netTcpFlow,
  netTcpClosing,
  netTimers,
  netNamespaces,
  tunableContract,
  tunableAccess,
  memoryV1Contract,
];
