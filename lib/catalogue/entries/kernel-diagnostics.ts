// /proc/sys/kernel: logging, tracing, and what happens when the kernel is in trouble.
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
  oneOf,
  oneWay,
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

const log = group('kernel', { config: ['PRINTK'] })({
  printk: setting(
    list,
    "Four log levels: the console's, that of messages without one, the console's least, and its default.",
    { trial: inVm() },
  ),
  // One message logged under the upper bound would stall the machine for ten seconds.
  printk_delay: setting(range(0, 10000), 'Milliseconds to pause after each kernel message.', { trial: only([0, 1]) }),
  printk_devkmsg: setting(
    oneOf('on', 'off', 'ratelimit'),
    'Whether programs may log through /dev/kmsg. A boot option can lock it.',
    { since: '4.8', promised: true, trial: { where: 'vm', lockedBy: 'printk.devkmsg=' } },
  ),
  printk_ratelimit: setting(
    integer,
    'The window, in seconds, over which repeated messages are limited; 0 lifts the limit.',
    { trial: anywhere([0, 10]) },
  ),
  printk_ratelimit_burst: setting(integer, 'How many messages pass in each window of kernel.printk_ratelimit.', {
    trial: anywhere([1, 20]),
  }),
});

const panics = group('kernel')({
  panic: setting(integer, 'Seconds from a panic to the reboot; 0 waits for ever, and less reboots at once.', {
    trial: inVm([-1, 0, 60]),
  }),
  panic_print: setting(ulong, 'A mask of what else a panic prints, such as tasks, memory and timers.', {
    since: '5.0',
    trial: offAndOn,
  }),
  panic_on_oops: setting(integer, 'When set, an oops becomes a panic.', { trial: offAndOn }),
  panic_on_warn: setting(flag, 'When set, a kernel warning becomes a panic.', { since: '3.19', trial: inVm() }),
  panic_on_rcu_stall: setting(flag, 'When set, a stall of RCU becomes a panic.', {
    since: '4.8',
    config: ['TREE_RCU'],
    trial: inVm(),
  }),
  max_rcu_stall_to_panic: oneWay(
    range(1, INT_MAX),
    'How many stalls it takes for kernel.panic_on_rcu_stall to act. It starts at 0, which cannot be written.',
    { since: '5.11', config: ['TREE_RCU'] },
  ),
  panic_on_stackoverflow: setting(integer, 'When set, a nearly full kernel stack causes a panic.', {
    since: '3.3',
    config: ['DEBUG_STACKOVERFLOW'],
    trial: offAndOn,
  }),
  panic_on_io_nmi: setting(integer, 'When set, an NMI from an I/O error causes a panic.', {
    config: ['X86'],
    trial: offAndOn,
  }),
  panic_on_unrecovered_nmi: setting(integer, 'When set, an NMI that cannot be dealt with causes a panic.', {
    config: ['X86'],
    trial: offAndOn,
  }),
  unknown_nmi_panic: setting(integer, 'When set, an NMI that nothing claims causes a panic.', {
    config: ['X86'],
    trial: offAndOn,
  }),
  oops_all_cpu_backtrace: setting(flag, 'When set, an oops prints the stack of every CPU.', {
    since: '5.8',
    config: ['SMP'],
    trial: anywhere(),
  }),
  oops_limit: setting(uint, 'The number of oopses at which the kernel panics; 0 is never.', {
    since: '6.2',
    trial: inVm(),
  }),
  warn_limit: setting(uint, 'The number of warnings at which the kernel panics; 0 is never.', {
    since: '6.2',
    trial: inVm(),
  }),
  tainted: oneWay(
    ulong,
    'A mask of reasons to distrust this kernel. Bits are set by writes and by the kernel, and never cleared.',
    { capability: 'CAP_SYS_ADMIN' },
  ),
  sysrq: setting(integer, 'Which SysRq keys work: none (0), all (1), or a mask of groups.', {
    config: ['MAGIC_SYSRQ'],
    trial: refusalsOnly,
  }),
});

/** These began as switches. */
const threshold = { ...unsigned, formerly: { before: '7.0', min: 0n, max: 1n } };

const hungTasks = group('kernel', { config: ['DETECT_HUNG_TASK'] })({
  hung_task_timeout_secs: setting(
    ulong,
    'Seconds of uninterruptible sleep after which a task is reported; 0 is never.',
    { trial: inVm([0, 600]) },
  ),
  hung_task_check_interval_secs: setting(ulong, 'Seconds between searches for hung tasks; 0 uses the timeout.', {
    since: '4.19',
    trial: inVm([0, 600]),
  }),
  hung_task_check_count: setting(unsigned, 'How many tasks one search looks at.', { trial: anywhere() }),
  hung_task_panic: setting(threshold, 'How many hung tasks in one search cause a panic; 0 is never.', {
    trial: inVm(),
  }),
  hung_task_all_cpu_backtrace: setting(flag, 'When set, a hung task prints the stack of every CPU.', {
    since: '5.8',
    config: ['SMP'],
    trial: anywhere(),
  }),
  hung_task_warnings: status(
    atLeast(-1),
    'How many more hung tasks are reported; each report lowers it, unless it is -1.',
  ),
  hung_task_detect_count: status(unsigned, 'How many hung tasks were found since boot.', { since: '6.13' }),
});

const soft = ['SOFTLOCKUP_DETECTOR'];
const hard = ['HARDLOCKUP_DETECTOR'];

// The three switches read as what is running, not as what was written, and each moves the others: none is tried.
const lockups = group('kernel', { config: ['LOCKUP_DETECTOR'] })({
  watchdog: setting(flag, 'Turns kernel.soft_watchdog and kernel.nmi_watchdog on or off together.'),
  soft_watchdog: setting(flag, 'Whether a CPU that stops scheduling is reported.', { since: '4.1', config: soft }),
  nmi_watchdog: setting(
    flag,
    'Whether a CPU that stops taking interrupts is reported. Without the hardware for it, writes fail.',
  ),
  watchdog_thresh: setting(
    range(0, 60),
    'Seconds that make a hard lockup; twice as many make a soft one, and 0 turns both off.',
    { trial: refusalsOnly },
  ),
  watchdog_cpumask: setting(string(), 'The CPUs that the lockup detectors watch, such as `0,2-4`.', { since: '4.2' }),
  softlockup_panic: setting(threshold, 'After how many times its threshold a soft lockup causes a panic; 0 is never.', {
    config: soft,
    trial: inVm(),
  }),
  softlockup_all_cpu_backtrace: setting(flag, 'When set, a soft lockup prints the stack of every CPU.', {
    since: '3.16',
    config: [...soft, 'SMP'],
    trial: anywhere(),
  }),
  hardlockup_panic: setting(flag, 'When set, a hard lockup causes a panic.', {
    since: '4.4',
    config: hard,
    trial: inVm(),
  }),
  hardlockup_all_cpu_backtrace: setting(flag, 'When set, a hard lockup prints the stack of every CPU.', {
    since: '4.4',
    config: [...hard, 'SMP'],
    trial: anywhere(),
  }),
});

const perf = group('kernel', { config: ['PERF_EVENTS'] })({
  perf_event_paranoid: setting(
    integer,
    'How much of perf is closed to ordinary users: -1 is nothing, and each step up closes more.',
    { trial: inVm([-1, 2]), tighter: 'higher' },
  ),
  perf_event_mlock_kb: setting(integer, 'KiB of perf buffers for each CPU that do not count as locked memory.', {
    trial: inVm([0, 1024]),
  }),
  perf_event_max_sample_rate: status(
    atLeast(1),
    'The most samples in a second. The kernel lowers it when sampling takes too long.',
  ),
  perf_cpu_time_max_percent: setting(
    range(0, 100),
    'The share of CPU time that sampling may take before it is slowed; 0 and 100 never slow it.',
    { since: '3.11', trial: inVm(), promised: true },
  ),
  perf_event_max_stack: setting(
    range(0, 640 * 1024),
    'How many frames a sampled call chain may have. It cannot change while any is being sampled.',
    { since: '4.7', trial: inVm() },
  ),
  perf_event_max_contexts_per_stack: setting(range(0, 1000), 'How many context marks a sampled call chain may have.', {
    since: '4.7',
    trial: inVm(),
  }),
  perf_user_access: setting(unsigned, 'Whether programs may read performance counters directly, on arm64 and RISC-V.', {
    since: '5.17',
    trial: refusalsOnly,
  }),
});

const tracing = group('kernel')({
  ftrace_enabled: setting(integer, 'Whether function tracing can work at all.', { config: ['FUNCTION_TRACER'] }),
  ftrace_dump_on_oops: setting(
    string(),
    'Which trace buffers an oops prints: none (0), all (1), its own CPU (2) or, from 6.9, named instances.',
    { config: ['TRACING'] },
  ),
  stack_tracer_enabled: setting(integer, 'Whether the deepest use of the kernel stack is recorded.', {
    config: ['STACK_TRACER'],
  }),
  traceoff_on_warning: setting(integer, 'When set, a kernel warning stops tracing.', {
    since: '3.11',
    config: ['TRACING'],
    trial: offAndOn,
  }),
  tracepoint_printk: setting(
    integer,
    'Whether trace events go to the kernel log too, on a kernel booted with `tp_printk`.',
    { since: '3.19', config: ['TRACING'] },
  ),
  user_events_max: setting(unsigned, 'How many trace events programs may register.', {
    since: '6.4',
    config: ['USER_EVENTS'],
  }),
  bpf_stats_enabled: setting(flag, 'Whether the runs and run time of BPF programs are counted.', {
    since: '5.1',
    config: ['BPF_SYSCALL'],
    capability: 'CAP_SYS_ADMIN',
    trial: refusalsOnly,
  }),
  latencytop: setting(integer, 'Whether the causes of waiting are collected in /proc/latency_stats.', {
    config: ['LATENCYTOP'],
  }),
});

const dumped = (when: string): ReturnType<typeof setting> =>
  setting(string(), `What more is printed ${when}: words such as \`tasks,mem\`.`);

const dumps = group('kernel')({
  panic_sys_info: status(string(), 'kernel.panic_print as words, such as `tasks,mem`. A write of either sets both.', {
    since: '6.17',
  }),
  kernel_sys_info: { ...dumped('on a hang or a panic whose own list is empty'), since: '6.19' },
  hung_task_sys_info: { ...dumped('about a hung task'), since: '6.19', config: ['DETECT_HUNG_TASK'] },
  softlockup_sys_info: { ...dumped('about a soft lockup'), since: '6.19', config: ['SOFTLOCKUP_DETECTOR'] },
  hardlockup_sys_info: { ...dumped('about a hard lockup'), since: '6.19', config: ['HARDLOCKUP_DETECTOR'] },
  core_modes: status(string(), 'The kinds of kernel.core_pattern that this kernel takes.', { since: '6.16' }),
  syscall_user_dispatch: setting(integer, 'Whether a program may have its system calls turned into signals.'),
});

export const kernelDiagnostics = [log, panics, hungTasks, lockups, perf, tracing, dumps].flat();
