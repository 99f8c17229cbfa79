// Faults in the limits on files and on System V IPC.
import type { Finding } from '../types.ts';

export const filesAndIpc: Finding[] = [
  {
    name: 'nr-open-rounded-down',
    fault: 'Where fs.nr_open is no multiple of 64, the descriptors above the last multiple cannot be had.',
    checks: { nr_open: ['an nr_open that is no multiple of 64 must grant the descriptor just below it'] },
    seen: ['6.1', '6.12', '7.3'],
    cause:
      '`alloc_fdtable` in fs/file.c rounds the limit down to whole words of its bitmap, and refuses what lies above, ' +
      'although `setrlimit` grants it. 5.10 rounds up.',
    reproducer: [
      'echo 100 >/proc/sys/fs/nr_open && ulimit -n 100',
      '(exec 63</dev/null) && (exec 64</dev/null) 2>/dev/null || echo refused',
    ],
    prints: 'refused',
  },
  {
    name: 'lease-break-time-overflows',
    fault: 'A fs.lease-break-time of 2^31 ticks or more wraps around, and can take a lease away at once.',
    checks: { 'lease-break-time': ['a lease-break-time of the largest value must leave the lease in force'] },
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      '`__break_lease` in fs/locks.c works out `lease_break_time * HZ` as an int, and the tunable has no upper bound.',
    reproducer: [
      'echo 2147483647 >/proc/sys/fs/lease-break-time && touch /tmp/file',
      `perl -e '$SIG{IO} = "IGNORE"; open F, "/tmp/file"; fcntl F, 1024, 0 or die;' \\`,
      `  -e 'sysopen G, "/tmp/file", 04001 for 1, 2; print defined fileno G ? "broken" : "held"'`,
    ],
    prints: 'broken',
    needs: 'perl',
  },
  {
    name: 'queue-size-wraps',
    fault: 'IPC_SET takes a queue size of 4 GiB or more past kernel.msgmnb, and keeps its low 32 bits.',
    checks: { msgmnb: ['a size beyond 32 bits must be refused without CAP_SYS_RESOURCE'] },
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      '`msg_qbytes` is an unsigned long, and `msgctl_down` in ipc/msg.c takes it as an int. A user who asks for ' +
      '2^32 + 1 bytes gets no EPERM, and a queue of one byte.',
    reproducer: [
      `perl -e '$> = 1000; $q = msgget 0, 0600; msgctl $q, 2, $s; substr($s, 88, 8) = pack "Q", 2**32 + 1;' \\`,
      `  -e 'msgctl $q, 1, $s or die $!; msgctl $q, 2, $s; print unpack "x88 Q", $s'`,
    ],
    prints: '1',
    needs: 'perl',
  },
];
