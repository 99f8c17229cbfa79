// Faults in how a tunable of /proc/sys/net takes a write.
import type { Finding } from '../types.ts';

const checksOf = (tunables: string[], musts: string[]): Finding['checks'] => ({
  tunable_contract: tunables.flatMap((tunable) => musts.map((must) => `${tunable} must ${must}`)),
});
const ipv6Conf = (devices: string[], ...files: string[]): string[] =>
  files.flatMap((file) => devices.map((device) => `net.ipv6.conf.${device}.${file}`));

const BEYOND_INT = ['refuse a number too large for its int', 'refuse a number too negative for its int'];
const SPELLINGS = 'understand other spellings of a number';
const ACCEPTING = [
  'accept values in range',
  'keep whatever extreme value it accepts',
  'take back the value that it had',
  SPELLINGS,
];
const IN_TICKS = ['net.ipv4.icmp_ratelimit', 'net.ipv4.tcp_invalid_ratelimit', 'net.ipv6.icmp.ratelimit'];
const NEIGHBOURS_IN_TICKS = ['base_reachable_time_ms', 'retrans_time_ms', 'proxy_delay', 'locktime'];

export const netHandlers: Finding[] = [
  {
    name: 'milliseconds-wrap',
    fault: 'A span in milliseconds or hundredths of a second that does not fit 32 bits is cut, and not refused.',
    checks: checksOf([...IN_TICKS, ...NEIGHBOURS_IN_TICKS.map((file) => `*.neigh.lo.${file}`)], BEYOND_INT),
    seen: ['5.10', '6.1', '6.12'],
    cause:
      '`do_proc_dointvec_ms_jiffies_conv` in kernel/sysctl.c hands an unsigned long to `msecs_to_jiffies`, which takes ' +
      'an unsigned int. `do_proc_dointvec_userhz_jiffies_conv` stores a long in an int.',
    reproducer: ['cd /proc/sys/net/ipv4', 'echo 4294967396 >icmp_ratelimit', 'cat icmp_ratelimit'],
    prints: '100',
  },
  {
    name: 'ipv6-linkdown-takes-one-byte',
    fault: "A write of IPv6's ignore_routes_with_linkdown takes effect, but reports that it took one byte only.",
    checks: checksOf(ipv6Conf(['all', 'lo'], 'ignore_routes_with_linkdown'), ACCEPTING),
    seen: ['5.10', '6.1'],
    cause:
      '`addrconf_fixup_linkdown` in net/ipv6/addrconf.c returns 1 for success, which reaches the caller as the count ' +
      'of bytes. A program that then writes the rest sets the tunable to that.',
    reproducer: [
      'cd /proc/sys/net/ipv6/conf/lo',
      'printf 10 >ignore_routes_with_linkdown',
      'cat ignore_routes_with_linkdown',
    ],
    prints: '0',
  },
  {
    name: 'ipv6-forwarding-takes-one-byte',
    fault: "A write of IPv6's forwarding takes effect, but reports that it took one byte only.",
    checks: checksOf(ipv6Conf(['all', 'lo'], 'forwarding'), ACCEPTING),
    seen: ['5.10'],
    cause: '`addrconf_fixup_forwarding` in net/ipv6/addrconf.c returns 1 for success, which reaches the caller.',
    reproducer: ['cd /proc/sys/net/ipv6/conf/lo', 'printf 10 >forwarding', 'cat forwarding'],
    prints: '0',
  },
  {
    name: 'ipv6-switches-take-junk',
    fault: "A write of junk to IPv6's disable_ipv6, forwarding or ignore_routes_with_linkdown succeeds.",
    checks: checksOf(ipv6Conf(['all', 'default', 'lo'], 'disable_ipv6', 'forwarding', 'ignore_routes_with_linkdown'), [
      'refuse junk and keep its value',
      ...BEYOND_INT,
      SPELLINGS,
    ]),
    seen: ['5.10'],
    cause: "Their handlers in net/ipv6/addrconf.c overwrite the parser's result with that of applying the old value.",
    reproducer: ['echo junk >/proc/sys/net/ipv6/conf/lo/disable_ipv6 && echo accepted'],
    prints: 'accepted',
  },
  {
    name: 'ping-groups-31-bits',
    fault: 'net.ipv4.ping_group_range refuses the groups from 2^31 up, which its documentation allows.',
    checks: {
      ...checksOf(['net.ipv4.ping_group_range'], ['accept values in range']),
      net_ports: ['*must allow the highest groups like any other, with ping_group_range=0 4294967294'],
    },
    seen: ['5.10'],
    cause: '`ipv4_ping_group_range` in net/ipv4/sysctl_net_ipv4.c parses the two groups as ints.',
    reproducer: ['echo 0 4294967294 2>/dev/null >/proc/sys/net/ipv4/ping_group_range || echo refused'],
    prints: 'refused',
  },
];
