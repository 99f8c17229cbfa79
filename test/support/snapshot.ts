/** A shell command that prints every tunable, read by busybox and not by tunecheck. Counters are left out. */
const PRINT_TUNABLES =
  "grep -rs '' /proc/sys/vm /proc/sys/kernel /proc/sys/fs /proc/sys/user /proc/sys/net/core /proc/sys/net/ipv4/neigh/default/gc_* /proc/sys/net/ipv4/route /proc/sys/net/ipv4/tcp_m* /proc/sys/net/ipv4/ip_* " +
  '/proc/sys/net/ipv4/conf /sys/kernel/mm/hugepages/*/nr_* ' +
  '$(find /sys/kernel/mm/ksm /sys/kernel/mm/transparent_hugepage -name stats -prune -o -type f -perm -200 -print) ' +
  '/sys/devices/system/node/node*/hugepages/*/nr_hugepages /sys/block/*/bdi/min_ratio | ' +
  "grep -vE '/(random/|netdev_rss_key|ns_last_pid|pty/nr|dentry-state|inode-(nr|state)|file-nr|quota/|perf_event_max_sample_rate|min_ratio:0$)'";

/** A tmpfs shows its default size as soon as MemTotal has moved by a page. */
const PRINT_BORROWED =
  "awk '{ print $1, $3 }' /proc/swaps; sed -E 's/,(size|nr_inodes)=[^, ]*//g' /proc/mounts; cat /proc/sysvipc/*";

/** And what tests borrow: swap, mounts, IPC objects, cgroups, temporary files and processes. */
export const PRINT_STATE = [
  PRINT_TUNABLES,
  PRINT_BORROWED,
  'cat /sys/fs/cgroup/cgroup.subtree_control 2>/dev/null',
  'find /sys/fs/cgroup -type d',
  'ls -A /tmp /var/tmp /run /root',
  "cat /proc/[0-9]*/comm 2>/dev/null | grep -E '^(tunecheck|yes$|nc$)'",
  'true',
].join('; ');

/** The same for a whole distribution, less what comes and goes with its logins and services. */
export const PRINT_SYSTEM = [
  PRINT_TUNABLES,
  `{ ${PRINT_BORROWED}; } | grep -v ' /run/user/'`,
  "find /sys/kernel/mm /sys/block/*/queue/read_ahead_kb -type f -perm -200 -exec grep -Hs '' {} +",
  'cat /sys/fs/cgroup/cgroup.subtree_control',
  'find /sys/fs/cgroup -name memory.swap.max -exec grep -Hsv max {} +',
  "find /sys/fs/cgroup /tmp /var/tmp /dev/shm /run -maxdepth 3 -name 'tunecheck*'",
  "grep -hs '^tunecheck' /proc/[0-9]*/comm",
  'true',
].join('\n');

/**
 * Puts after every `nth` runtest line an outside command that fails if a tunable is not as it was after the boot.
 * The first of them in each boot runs `prelude` beforehand.
 */
export function withSnapshots(runtest: string, nth = 1, prelude = ''): string {
  const setUp = prelude && `[ -f /first ] || { ${prelude}; }; `;
  const compare = `${setUp}{ ${PRINT_TUNABLES}; ${PRINT_BORROWED}; } >/now; [ -f /first ] || cp /now /first; diff /first /now`;
  const lines = runtest.trim().split('\n');
  // panic_on_oom ends on a fresh boot.
  const isDue = (at: number): boolean => (lines.length - 1 - at) % nth === 0 || lines[at]!.startsWith('panic_on_oom ');
  return [
    `as-found ${compare}`,
    ...lines.flatMap((line, at) => (isDue(at) ? [line, `as-found-after-${line.split(' ')[0]} ${compare}`] : line)),
  ].join('\n');
}
