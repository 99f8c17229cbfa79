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
  range,
  setting,
  status,
  string,
  trigger,
  uint,
  ulong,
  unsigned,
} from '../define.ts';

const upToLongMax = { ...ulong, max: 2n ** 63n - 1n };
const fuseSeconds = { ...uint, max: 65535n };
const fuseTimeout = { since: '6.15', config: ['FUSE_FS'], trial: inVm() };

const files = group('fs')({
  'file-max': setting(upToLongMax, 'How many files may be open on the whole machine; CAP_SYS_ADMIN goes past it.', {
    trial: inVm(),
    tighter: 'lower',
  }),
  'file-nr': status(list, 'The number of open files, a zero, and fs.file-max.'),
  nr_open: setting(range(64, 2 ** 31 - 64), "The highest that a process's limit on open files can be raised.", {
    trial: inVm(),
    tighter: 'lower',
  }),
  'inode-nr': status(list, 'The numbers of inodes in memory and of unused ones.'),
  'inode-state': status(list, 'The figures of fs.inode-nr, and five that mean nothing.'),
  'dentry-state': status(
    list,
    'Counts of cached directory entries: all, unused, and those for names that do not exist.',
  ),
  'dentry-negative': setting(flag, 'When set, deleting a file drops its cached name, and leaves no negative entry.', {
    since: '6.13',
    trial: anywhere(),
  }),
  'mount-max': setting(atLeast(1), 'How many mounts one mount namespace may hold.', { since: '4.9', trial: inVm() }),
  overflowuid: setting(
    range(0, 65535),
    'The user id that a file system with 16-bit ids stores in place of a wider one.',
    { trial: inVm() },
  ),
  overflowgid: setting(
    range(0, 65535),
    'The group id that a file system with 16-bit ids stores in place of a wider one.',
    { trial: inVm() },
  ),
  'aio-max-nr': setting(ulong, 'How many asynchronous I/O events may be set up on the whole machine.', {
    config: ['AIO'],
    trial: inVm(),
  }),
  'aio-nr': status(unsigned, 'How many asynchronous I/O events are set up.', { config: ['AIO'] }),
  'leases-enable': setting(integer, 'Whether leases on files can be taken.', {
    config: ['FILE_LOCKING'],
    trial: offAndOn,
  }),
  'lease-break-time': setting(integer, 'Seconds that the holder of a lease has to give it up.', {
    config: ['FILE_LOCKING'],
    trial: inVm([1, 90]),
  }),
  'fuse.max_pages_limit': setting(range(1, 65535), 'How many pages one FUSE request may carry.', {
    since: '6.13',
    config: ['FUSE_FS'],
    trial: inVm(),
  }),
  'fuse.default_request_timeout': setting(
    fuseSeconds,
    'Seconds that a FUSE server has to answer, unless it asks for another time; 0 is for ever.',
    fuseTimeout,
  ),
  'fuse.max_request_timeout': setting(
    fuseSeconds,
    'The most seconds that any FUSE server has to answer; 0 is no limit.',
    fuseTimeout,
  ),
  'binfmt_misc.register': trigger(string(), 'A write adds an interpreter for a format of executables.', {
    config: ['BINFMT_MISC'],
  }),
  'binfmt_misc.status': status(
    string(),
    'Whether the added formats are in use. It reads as a word that it does not take back.',
    { config: ['BINFMT_MISC'] },
  ),
});

const pipes = group('fs')({
  'pipe-max-size': setting(uint, 'The most bytes to which an ordinary user may grow a pipe.', {
    trial: inVm([2 ** 18, 2 ** 31], [2 ** 31 + 1]),
    tighter: 'lower',
    rounding: 'up to a power of two pages',
  }),
  'pipe-user-pages-soft': setting(ulong, "Pages in one user's pipes beyond which new pipes are tiny; 0 is no limit.", {
    since: '4.5',
    trial: inVm(),
    tighter: 'lower but 0',
  }),
  'pipe-user-pages-hard': setting(
    ulong,
    "Pages in one user's pipes beyond which new pipes are refused; 0 is no limit.",
    { since: '4.5', trial: inVm(), tighter: 'lower but 0' },
  ),
});

const protections = group('fs', { trial: inVm(), promised: true, secret: '5.19' })({
  protected_symlinks: setting(
    flag,
    "When set, a link in a sticky folder that all can write is followed only if it is the follower's or the folder owner's.",
    { since: '3.6', tighter: 'higher' },
  ),
  protected_hardlinks: setting(
    flag,
    'When set, users may link only to files that they own or can both read and write.',
    { since: '3.6', tighter: 'higher' },
  ),
  protected_fifos: setting(
    range(0, 2),
    "Refuses O_CREAT on a stranger's FIFO in a sticky folder that all (1), or also a group (2), can write.",
    { since: '4.19', tighter: 'higher' },
  ),
  protected_regular: setting(range(0, 2), 'The rule of fs.protected_fifos, for regular files.', {
    since: '4.19',
    tighter: 'higher',
  }),
  suid_dumpable: setting(
    range(0, 2),
    'A process that changed its privileges dumps no core (0), dumps as usual (1) or dumps for root alone (2).',
    { secret: undefined },
  ),
});

const verity = group('fs.verity', { since: '5.4', config: ['FS_VERITY_BUILTIN_SIGNATURES'] })({
  require_signatures: setting(flag, 'When set, every fs-verity file must be signed by a trusted key.', {
    trial: inVm(),
  }),
});

const watchers = group('fs', { trial: inVm() })({
  'dir-notify-enable': setting(integer, 'Whether folders can be watched with dnotify.', {
    config: ['DNOTIFY'],
    trial: offAndOn,
  }),
  'epoll.max_user_watches': setting(upToLongMax, 'How many descriptors one user may watch with epoll.', {
    config: ['EPOLL'],
  }),
});

const inotify = group('fs.inotify', { config: ['INOTIFY_USER'], trial: inVm() })({
  max_queued_events: setting(unsigned, 'How many events a new inotify instance queues before it drops them.'),
  max_user_instances: setting(range(0, INT_MAX), 'How many inotify instances one user may have.', {
    alias: 'user.max_inotify_instances',
  }),
  max_user_watches: setting(range(0, INT_MAX), 'How many inotify watches one user may have.', {
    alias: 'user.max_inotify_watches',
  }),
});

const fanotify = group('fs.fanotify', { since: '5.13', config: ['FANOTIFY'], trial: inVm() })({
  max_queued_events: setting(unsigned, 'How many events a new fanotify group queues before it drops them.'),
  watchdog_timeout: setting(
    unsigned,
    'Seconds after which a permission event without an answer is logged; 0 is never.',
    { since: '6.18' },
  ),
  max_user_groups: setting(range(0, INT_MAX), 'How many fanotify groups one user may have.', {
    alias: 'user.max_fanotify_groups',
  }),
  max_user_marks: setting(range(0, INT_MAX), 'How many fanotify marks one user may have.', {
    alias: 'user.max_fanotify_marks',
  }),
});

const messageCount = range(1, 65536);
const messageBytes = range(128, 16 * 2 ** 20);

const queues = group('fs.mqueue', { config: ['POSIX_MQUEUE'], namespace: 'ipc', trial: inVm() })({
  queues_max: setting(integer, 'How many POSIX message queues may exist.', { trial: inVm([0, 1024]) }),
  msg_max: setting(messageCount, 'The most messages that an ordinary user may ask a queue to hold.'),
  msg_default: setting(messageCount, 'How many messages a queue holds if its creator does not say.', {
    since: '3.5',
  }),
  msgsize_max: setting(messageBytes, 'The largest message size, in bytes, that an ordinary user may ask of a queue.'),
  msgsize_default: setting(messageBytes, 'The message size of a queue, in bytes, if its creator does not say.', {
    since: '3.5',
  }),
});

const quota = group('fs.quota', { config: ['QUOTA'] })({
  allocated_dquots: status(unsigned, 'How many quota records are in memory.'),
  free_dquots: status(unsigned, 'How many quota records in memory are unused.'),
  lookups: status(unsigned, 'How often a quota record was looked up.'),
  cache_hits: status(unsigned, 'How often a quota record was found in memory.'),
  drops: status(unsigned, 'How often a quota record was let go.'),
  reads: status(unsigned, 'How often a quota record was read from disk.'),
  writes: status(unsigned, 'How often a quota record was written to disk.'),
  syncs: status(unsigned, 'How often the quota files were synced.'),
  warnings: setting(integer, 'Whether users who pass a quota are told on their terminal.', {
    config: ['PRINT_QUOTA_WARNING'],
    trial: anywhere([0, 1]),
  }),
});

export const fs = [files, pipes, protections, verity, watchers, inotify, fanotify, queues, quota].flat();
