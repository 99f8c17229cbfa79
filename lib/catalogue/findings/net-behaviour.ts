// Faults in what a tunable of /proc/sys/net brings about.
import type { Finding } from '../types.ts';

export const netBehaviour: Finding[] = [
  {
    name: 'migrate-req-without-code',
    fault: 'net.ipv4.tcp_migrate_req takes a value, but no connection is ever handed to another listener.',
    checks: { net_tcp_listen: ['*goes to another on its port, with tcp_migrate_req=1'] },
    seen: ['5.10'],
    cause:
      'The stable series has the entry in net/ipv4/sysctl_net_ipv4.c, but not the code of Linux 5.14 that reads it, ' +
      'such as `reuseport_migrate_sock`.',
    reproducer: [
      'echo 1 >/proc/sys/net/ipv4/tcp_migrate_req &&',
      '  ! grep -q reuseport_migrate_sock /proc/kallsyms && echo unused',
    ],
    prints: 'unused',
  },
];
