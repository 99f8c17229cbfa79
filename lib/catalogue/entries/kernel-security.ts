// /proc/sys/kernel: who may see and do what.
import {
  flag,
  group,
  INT_MAX,
  integer,
  inVm,
  list,
  offAndOn,
  oneWay,
  range,
  setting,
  status,
  string,
} from '../define.ts';

const kexecLimit = { since: '6.3', config: ['KEXEC_CORE'] };

const hardening = group('kernel')({
  randomize_va_space: setting(
    integer,
    'New programs get fixed addresses (0), a random stack and mappings (1), or a random heap too (2).',
    { trial: inVm([0, 1, 2]) },
  ),
  dmesg_restrict: setting(flag, 'When set, reading the kernel log takes CAP_SYSLOG.', {
    config: ['PRINTK'],
    trial: inVm(),
    promised: true,
    tighter: 'higher',
    capability: 'CAP_SYS_ADMIN',
  }),
  kptr_restrict: setting(
    range(0, 2),
    'Hides kernel addresses from readers without CAP_SYSLOG (1) or from everyone (2).',
    { config: ['PRINTK'], trial: inVm(), promised: true, tighter: 'higher', capability: 'CAP_SYS_ADMIN' },
  ),
  cap_last_cap: status(integer, 'The number of the highest capability.', { since: '3.2' }),
  modules_disabled: oneWay(range(1, 1), 'Once set, no module can be loaded or unloaded.', { config: ['MODULES'] }),
  kexec_load_disabled: oneWay(range(1, 1), 'Once set, no other kernel can be loaded.', {
    since: '3.14',
    config: ['KEXEC_CORE'],
  }),
  kexec_load_limit_panic: oneWay(
    integer,
    'How many more times a crash kernel may be loaded; -1 is no limit, and it can only be tightened.',
    kexecLimit,
  ),
  kexec_load_limit_reboot: oneWay(
    integer,
    'How many more times a kernel to reboot into may be loaded; -1 is no limit, and it can only be tightened.',
    kexecLimit,
  ),
  unprivileged_bpf_disabled: oneWay(
    range(0, 2),
    'Unprivileged use of BPF is allowed (0), forbidden until the next boot (1) or forbidden for now (2).',
    { since: '4.4', config: ['BPF_SYSCALL'], capability: 'CAP_SYS_ADMIN' },
  ),
  unprivileged_userns_clone: setting(
    integer,
    "Whether ordinary users may create user namespaces. An addition of Debian's and other vendors'.",
    { config: ['USER_NS'], trial: offAndOn, tighter: 'lower' },
  ),
  io_uring_disabled: setting(
    range(0, 2),
    'New io_uring instances are open to all (0), to kernel.io_uring_group (1) or to nobody (2).',
    { since: '6.6', config: ['IO_URING'], trial: inVm(), promised: true },
  ),
  io_uring_group: setting(
    integer,
    'The group that may use io_uring while it is restricted; -1 leaves only CAP_SYS_ADMIN.',
    { since: '6.6', config: ['IO_URING'], trial: inVm([-1, 1000]) },
  ),
  stack_erasing: setting(flag, 'Whether the kernel stack is wiped at the end of each system call.', {
    since: '4.20',
    config: ['STACKLEAK_RUNTIME_DISABLE'],
    secret: true,
  }),
  'usermodehelper.bset': oneWay(
    list,
    'The bounding capabilities of programs that the kernel starts; bits can only be cleared.',
    { secret: true },
  ),
  'usermodehelper.inheritable': oneWay(
    list,
    'The inheritable capabilities of programs that the kernel starts; bits can only be cleared.',
    { secret: true },
  ),
  'yama.ptrace_scope': oneWay(
    range(0, 3),
    'Who may attach to a process: its user (0), its ancestors (1), administrators (2), or nobody until the next boot (3).',
    { since: '3.4', config: ['SECURITY_YAMA'], capability: 'CAP_SYS_PTRACE' },
  ),
  'loadpin.enforce': oneWay(flag, 'Whether modules and firmware must all come from one file system.', {
    config: ['SECURITY_LOADPIN'],
  }),
});

const seccomp = group('kernel.seccomp', { since: '4.14', config: ['SECCOMP'] })({
  actions_avail: status(string(), 'The actions that a seccomp filter may return.'),
  actions_logged: setting(string(), 'The seccomp actions that may be logged.', { capability: 'CAP_SYS_ADMIN' }),
});

const apparmor = group('kernel', { config: ['SECURITY_APPARMOR'], secret: true })({
  apparmor_display_secid_mode: setting(
    integer,
    "When set, an AppArmor label looked up by security id is shown with its profile's mode.",
    { since: '6.0', trial: offAndOn },
  ),
  apparmor_restrict_unprivileged_unconfined: setting(
    integer,
    'When set, an unconfined ordinary process may add a profile, but not change to one.',
    { since: '6.7', trial: offAndOn },
  ),
  unprivileged_userns_apparmor_policy: setting(
    integer,
    'Whether the root of a user namespace may load AppArmor policy.',
    { trial: offAndOn },
  ),
});

const keys = group('kernel.keys', { config: ['KEYS'], trial: inVm() })({
  maxkeys: setting(range(1, INT_MAX), 'How many keys an ordinary user may own.'),
  maxbytes: setting(range(1, INT_MAX), "How many bytes an ordinary user's keys may hold."),
  root_maxkeys: setting(range(1, INT_MAX), 'How many keys root may own.'),
  root_maxbytes: setting(range(1, INT_MAX), "How many bytes root's keys may hold."),
  gc_delay: setting(range(0, INT_MAX), 'Seconds until a revoked or expired key is removed.'),
  persistent_keyring_expiry: setting(range(0, INT_MAX), 'Seconds for which an unused persistent keyring lives on.', {
    since: '3.13',
    config: ['PERSISTENT_KEYRINGS'],
  }),
});

const random = group('kernel.random')({
  boot_id: status(string(), 'A random UUID that lasts until the next boot.'),
  uuid: status(string(), 'A new random UUID at each read.'),
  entropy_avail: status(integer, 'Bits of entropy in the pool.'),
  poolsize: status(integer, 'The size of the entropy pool, in bits.'),
  urandom_min_reseed_secs: status(integer, 'Obsolete: a write succeeds and changes nothing.'),
  write_wakeup_threshold: status(integer, 'Obsolete: a write succeeds and changes nothing.'),
});

export const kernelSecurity = [hardening, seccomp, apparmor, keys, random].flat();
