// /proc/sys/kernel: the machine's identity, its processes and what they share.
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
  uint,
  ulong,
  unsigned,
} from '../define.ts';

const identity = group('kernel')({
  hostname: setting(string(64), 'The name of the machine in this UTS namespace.', { namespace: 'uts', trial: inVm() }),
  domainname: setting(string(64), 'The NIS domain of this UTS namespace, which is not its DNS domain.', {
    namespace: 'uts',
    trial: inVm(),
  }),
  ostype: status(string(), 'The name of the system: Linux.'),
  osrelease: status(string(), 'The release of the kernel, as `uname -r` prints it.'),
  version: status(string(), 'The number and date of the build, as `uname -v` prints them.'),
  arch: status(string(), 'The architecture, as `uname -m` prints it.', { since: '6.1' }),
});

const processes = group('kernel')({
  // The least value grows with the number of CPUs, and CONFIG_BASE_SMALL lowers the greatest to 32768.
  pid_max: setting(range(301, 4194304), 'Process ids stay below this number, and wrap when they reach it.', {
    trial: only([32768]),
  }),
  'threads-max': setting(range(1, 0x3fffffff), 'How many threads may exist on the whole machine.', {
    trial: inVm(),
    promised: true,
    tighter: 'lower',
  }),
  ns_last_pid: status(unsigned, 'The last process id given out in this namespace; each fork moves it.', {
    since: '3.3',
    config: ['CHECKPOINT_RESTORE'],
    openToAll: true,
  }),
  ngroups_max: status(integer, 'How many supplementary groups a process may have.'),
  overflowuid: setting(
    range(0, 65535),
    'The user id shown in place of one that is unmapped or too wide for a 16-bit call.',
    { trial: inVm() },
  ),
  overflowgid: setting(
    range(0, 65535),
    'The group id shown in place of one that is unmapped or too wide for a 16-bit call.',
    { trial: inVm() },
  ),
  max_lock_depth: setting(integer, 'The longest chain of priority-inheriting locks that the kernel follows.', {
    config: ['RT_MUTEXES'],
    trial: only([2048]),
  }),
  acct: setting(
    list,
    'Percentages of free disk at which process accounting resumes and pauses, and seconds between looks.',
    { config: ['BSD_PROCESS_ACCT'], trial: inVm() },
  ),
  task_delayacct: setting(flag, 'Whether the time that new tasks spend waiting is recorded.', {
    since: '5.14',
    config: ['TASK_DELAY_ACCT'],
    capability: 'CAP_SYS_ADMIN',
    trial: refusalsOnly,
  }),
  'print-fatal-signals': setting(integer, 'When set, a signal that kills a process is logged with its registers.', {
    trial: offAndOn,
  }),
  sysctl_writes_strict: setting(
    range(-1, 1),
    'Whether writes under /proc/sys heed the file position (1), ignore it with a warning (0) or silently (-1).',
    { since: '3.16', trial: inVm(), promised: true },
  ),
});

const coreDumps = group('kernel', { config: ['COREDUMP'] })({
  core_pattern: setting(
    string(127),
    'The template for the names of core files, or `|` and a program that receives them.',
    { trial: inVm(), promised: true },
  ),
  core_uses_pid: setting(integer, 'When set, the process id is appended to a core file whose name lacks it.', {
    trial: offAndOn,
  }),
  core_pipe_limit: setting(integer, 'How many core dumps may be piped to programs at once; 0 is any number.', {
    trial: inVm([0, 16]),
  }),
  core_file_note_size_limit: setting(
    range(4 * 2 ** 20, 16 * 2 ** 20),
    'The most bytes that the list of mapped files may take in a core dump.',
    { since: '6.10', trial: anywhere() },
  ),
  core_sort_vma: setting(flag, 'When set, a core dump holds the mappings from smallest to largest.', {
    since: '6.12',
    trial: inVm(),
  }),
});

// Booting with ipcmni_extend raises the most identifiers from 2^15 to 2^24.
const identifiers = { trial: inVm([0, 2 ** 15], [2 ** 24 + 1]) };
const nextId = { since: '3.8', config: ['CHECKPOINT_RESTORE'] };

const systemV = group('kernel', { config: ['SYSVIPC'], namespace: 'ipc' })({
  shmmax: setting(ulong, 'The size of the largest shared memory segment, in bytes.', {
    trial: inVm(),
  }),
  shmall: setting(ulong, 'How many pages all shared memory segments may take together.', {
    trial: inVm(),
  }),
  shmmni: setting(unsigned, 'How many shared memory segments may exist.', identifiers),
  shm_rmid_forced: setting(flag, 'When set, a segment is destroyed as soon as nobody has it attached.', {
    since: '3.1',
    trial: inVm(),
  }),
  msgmax: setting(range(0, INT_MAX), 'The size of the largest message, in bytes.', { trial: inVm() }),
  msgmnb: setting(range(0, INT_MAX), 'How many bytes a new message queue may hold.', { trial: inVm() }),
  msgmni: setting(unsigned, 'How many message queues may exist.', identifiers),
  auto_msgmni: status(flag, 'Obsolete: a write has no effect, and it always reads 0.'),
  sem: setting(
    { type: 'list', refuses: { 3: [-1n, 2n ** 24n + 1n] } },
    'Four limits: semaphores in a set, semaphores in all, operations in one call, and sets.',
    {
      trial: inVm(),
    },
  ),
  shm_next_id: status(integer, 'The id that the next segment gets; using it puts it back to -1.', nextId),
  msg_next_id: status(integer, 'The id that the next message queue gets; using it puts it back to -1.', nextId),
  sem_next_id: status(integer, 'The id that the next semaphore set gets; using it puts it back to -1.', nextId),
});

const clamp = { since: '5.3', config: ['UCLAMP_TASK'] };

const period = { ...uint, formerly: { before: '5.19', min: -(2n ** 31n) } };

const scheduler = group('kernel')({
  sched_autogroup_enabled: setting(
    flag,
    'Whether CPU time is shared between sessions first, and then between their tasks.',
    { config: ['SCHED_AUTOGROUP'], trial: inVm() },
  ),
  sched_cfs_bandwidth_slice_us: setting(
    atLeast(1),
    "Microseconds of a cgroup's CPU quota that a CPU takes at a time.",
    { since: '3.2', config: ['CFS_BANDWIDTH'], trial: inVm() },
  ),
  sched_child_runs_first: setting(integer, 'When set, a new child runs before its parent goes on.', {
    removedIn: '6.7',
    trial: offAndOn,
  }),
  sched_deadline_period_max_us: setting(
    period,
    'The longest period of a deadline task, in microseconds; never below the shortest.',
    { since: '5.9', trial: refusalsOnly },
  ),
  sched_deadline_period_min_us: setting(
    period,
    'The shortest period of a deadline task, in microseconds; never above the longest.',
    { since: '5.9', trial: refusalsOnly },
  ),
  sched_energy_aware: setting(
    flag,
    'Whether tasks are placed so as to save energy; newer kernels leave it empty where that is impossible.',
    { since: '5.1', config: ['ENERGY_MODEL'] },
  ),
  sched_itmt_enabled: setting(flag, 'Whether the cores with the highest turbo frequency are preferred.', {
    since: '4.10',
    config: ['SCHED_MC_PRIO'],
  }),
  sched_rr_timeslice_ms: setting(
    { ...integer, resetsTo: 100n },
    'The turn of a round-robin task, in milliseconds; 0 or less brings back the default.',
    { since: '3.9', trial: inVm([10, 0, 200, -1]) },
  ),
  sched_rt_period_us: setting(
    range(1, INT_MAX),
    'The period, in microseconds, over which real-time tasks are rationed.',
    { trial: refusalsOnly },
  ),
  sched_rt_runtime_us: setting(atLeast(-1), 'Microseconds of each period that real-time tasks may use; -1 is all.', {
    trial: refusalsOnly,
  }),
  sched_schedstats: setting(flag, 'Whether the scheduler keeps statistics.', {
    since: '4.6',
    config: ['SCHEDSTATS'],
    capability: 'CAP_SYS_ADMIN',
    trial: refusalsOnly,
  }),
  sched_util_clamp_min: setting(range(0, 1024), 'The highest floor on CPU performance that a task may ask for.', clamp),
  sched_util_clamp_max: setting(
    range(0, 1024),
    'The highest ceiling on CPU performance that a task may ask for.',
    clamp,
  ),
  sched_util_clamp_min_rt_default: setting(
    integer,
    'The floor on CPU performance of real-time tasks that ask for none.',
    { ...clamp, since: '5.9' },
  ),
  numa_balancing: setting(
    range(0, 4),
    'A mask: move pages towards the tasks that use them (1), and towards faster memory (2).',
    { since: '3.14', config: ['NUMA_BALANCING'], capability: 'CAP_SYS_ADMIN', trial: refusalsOnly },
  ),
  numa_balancing_promote_rate_limit_MBps: setting(
    unsigned,
    'How many MB a second may be moved to faster memory on one node.',
    { since: '6.1', config: ['NUMA_BALANCING'], trial: inVm() },
  ),
  timer_migration: setting(flag, 'Whether timers may leave an idle CPU.', {
    config: ['SMP', 'NO_HZ_COMMON'],
    trial: refusalsOnly,
  }),
});

const terminals = group('kernel.pty', { config: ['UNIX98_PTYS'] })({
  max: setting(range(0, INT_MAX), 'How many pseudo-terminals may exist.', { trial: inVm() }),
  reserve: setting(range(0, INT_MAX), 'How many of kernel.pty.max are kept for the first mount namespace.', {
    since: '3.4',
    trial: inVm(),
  }),
  nr: status(integer, 'How many pseudo-terminals exist.'),
});

const system = group('kernel')({
  'ctrl-alt-del': setting(integer, 'Whether Ctrl-Alt-Del signals init (0) or reboots at once.', { trial: offAndOn }),
  cad_pid: status(integer, 'The process that Ctrl-Alt-Del signals. It cannot be put back once that process has gone.', {
    secret: true,
  }),
  poweroff_cmd: setting(string(255), 'The program that the kernel runs for an orderly power-off.', { trial: inVm() }),
  modprobe: setting(string(255), 'The program that the kernel runs to load a module.', {
    config: ['MODULES'],
    trial: inVm(),
  }),
  hotplug: setting(string(255), 'The program that the kernel runs for each device event; empty for none.', {
    config: ['UEVENT_HELPER'],
  }),
  'real-root-dev': setting(integer, 'The device number that an old-style initrd hands over to.', {
    config: ['BLK_DEV_INITRD'],
    trial: inVm([0, 2049]),
  }),
  'sg-big-buff': status(integer, 'The size of the generic SCSI buffer.', { config: ['CHR_DEV_SG'] }),
  hyperv_record_panic_msg: setting(flag, "Whether a panic's messages are passed to the Hyper-V host.", {
    since: '4.19',
    config: ['HYPERV'],
  }),
});

const firmware = group('kernel.firmware_config', { since: '4.17', config: ['FW_LOADER_USER_HELPER'] })({
  force_sysfs_fallback: setting(flag, 'Whether user space is always asked for firmware that the kernel cannot find.', {
    trial: inVm(),
  }),
  ignore_sysfs_fallback: setting(flag, 'Whether user space is never asked for firmware.', { trial: inVm() }),
});

const x86 = group('kernel', { config: ['X86'] })({
  acpi_video_flags: setting(ulong, 'A mask of ways to wake the display after suspend.', {
    config: ['ACPI_SLEEP'],
    trial: offAndOn,
  }),
  bootloader_type: status(integer, 'The code by which the boot loader named itself.'),
  bootloader_version: status(integer, 'The version that the boot loader gave.'),
  io_delay_type: setting(integer, 'How the kernel pauses after slow port I/O.', { trial: refusalsOnly }),
  split_lock_mitigate: setting(
    flag,
    'Whether a process that locks across cache lines is slowed down, or only logged.',
    { since: '6.2', trial: inVm() },
  ),
});

const otherArchitectures = group('kernel')({
  'ignore-unaligned-usertrap': setting(integer, 'When set, unaligned accesses by programs are not logged.', {
    config: ['SYSCTL_ARCH_UNALIGN_NO_WARN'],
  }),
  'unaligned-trap': setting(integer, 'When set, unaligned accesses are emulated.', {
    config: ['SYSCTL_ARCH_UNALIGN_ALLOW'],
  }),
  'unaligned-dump-stack': setting(integer, 'When set, a logged unaligned access comes with a stack trace.', {
    config: ['IA64'],
    removedIn: '6.7',
  }),
  'powersave-nap': setting(integer, 'When set, an idle processor naps and does not just doze.', { config: ['PPC'] }),
  nmi_wd_lpm_factor: setting(
    unsigned,
    "The percentage added to the NMI watchdog's timeout while a partition migrates.",
    { since: '6.0', config: ['PPC'] },
  ),
  'reboot-cmd': setting(string(255), 'The argument that the boot ROM gets at reboot.', { config: ['SPARC'] }),
  'stop-a': setting(integer, 'Whether Stop-A enters the boot ROM.', { config: ['SPARC'] }),
});

export const kernel = [
  identity,
  processes,
  coreDumps,
  systemV,
  scheduler,
  terminals,
  system,
  firmware,
  x86,
  otherArchitectures,
].flat();
