// Faults in the key service's tunables.
import type { Finding } from '../types.ts';

export const keys: Finding[] = [
  {
    name: 'gc-delay-zero-keeps-revoked',
    fault:
      'With kernel.keys.gc_delay at 0, a revoked key stays in its keyrings and its quota until some other key ends.',
    checks: { key_gc_delay: ['0 must remove a revoked key at once'] },
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      'For a time that has come already, `key_schedule_gc` in security/keys/gc.c starts the collector without ' +
      '`KEY_GC_KEY_EXPIRED`, which its timer would set. That pass removes no link, and arms no timer for the key.',
    reproducer: [
      'echo 0 >/proc/sys/kernel/keys/gc_delay',
      'keyctl link @u @s && keyctl revoke $(keyctl add user doomed x @u) && sleep 3',
      'keyctl rlist @u | wc -w',
    ],
    prints: '1',
    needs: 'keyctl',
  },
];
