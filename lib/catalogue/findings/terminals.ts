// Faults in the limits on terminals.
import type { Finding } from '../types.ts';

export const terminals: Finding[] = [
  {
    name: 'pty-max-one-short',
    fault: 'kernel.pty.max admits one pseudo-terminal fewer than it says, so that 1 admits none.',
    checks: {
      pty_max: [
        'the first mount namespace must get the last terminal of pty.max',
        'another mount namespace must get the last terminal of pty.max less pty.reserve',
      ],
    },
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      '`devpts_new_index` in fs/devpts/inode.c counts the new terminal first, and then refuses it if the count has ' +
      'reached the limit, not only if it has passed it.',
    reproducer: [
      'echo $(($(cat /proc/sys/kernel/pty/nr) + 1)) >/proc/sys/kernel/pty/max',
      '(: </dev/ptmx) 2>/dev/null || echo refused',
    ],
    prints: 'refused',
  },
];
