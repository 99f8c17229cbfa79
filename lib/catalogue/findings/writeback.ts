// Faults in the arithmetic of writeback.
import type { Finding } from '../types.ts';

export const writeback: Finding[] = [
  {
    name: 'dirty-bytes-wraps',
    fault: 'The largest vm.dirty_bytes or vm.dirty_background_bytes is accepted, and gives a threshold of 0 pages.',
    checks: {
      dirty_ratio: ['dirty_bytes of 2^64 - 1 bytes must give a vast threshold, or be refused and change nothing'],
      dirty_background_ratio: [
        'dirty_background_bytes of 2^64 - 1 bytes must give a vast threshold, or be refused and change nothing',
      ],
    },
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      'The handlers in mm/page-writeback.c refuse more than 2^32 - 1 pages, but count them with `DIV_ROUND_UP`, whose ' +
      'sum wraps within a page of 2^64. So does the one in `domain_dirty_limits`, and every writer is throttled.',
    reproducer: ['echo 18446744073709551615 >/proc/sys/vm/dirty_bytes', 'grep nr_dirty_threshold /proc/vmstat'],
    prints: 'nr_dirty_threshold 0',
  },
  {
    name: 'dirty-centisecs-wrap',
    fault:
      'A vm.dirty_expire_centisecs or vm.dirty_writeback_centisecs of 50 days is accepted, and acts as 4 milliseconds.',
    checks: { dirty_writeback_centisecs: ['* of 50 days must keep new data dirty, or be refused'] },
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      'fs/fs-writeback.c makes milliseconds of both by multiplying an unsigned int by 10, which wraps from 429496730 ' +
      'on. The handlers take numbers up to 2^31 - 1.',
    reproducer: [
      'cd /proc/sys/vm; echo 429496730 >dirty_expire_centisecs; echo 10 >dirty_writeback_centisecs',
      'exec 3<>/dev/vdb; echo data >&3 # any spare disk',
      "sleep 2; awk '{ print $5 }' /sys/block/vdb/stat # its writes so far",
    ],
    prints: '1',
  },
  {
    name: 'dirty-ratio-keeps-old-limit',
    fault:
      'When vm.dirty_ratio replaces vm.dirty_bytes, the hard limit and the pace of writers still follow the bytes.',
    checks: { dirty_realtime: ['a real-time task must get its bonus on a ratio that replaces an amount'] },
    seen: ['5.10'],
    cause:
      '`dirty_ratio_handler` in mm/page-writeback.c calls `writeback_set_ratelimit` before it clears ' +
      '`vm_dirty_bytes`. Later kernels clear it first.',
    reproducer: [
      "limit() { chrt -f 1 awk '/^nr_dirty_threshold/ { print $2 }' /proc/vmstat; }",
      'cd /proc/sys/vm; echo 80 >dirty_ratio; before=$(limit)',
      'echo 131072 >dirty_bytes; echo 80 >dirty_ratio',
      '[ $(limit) -lt $((before * 99 / 100)) ] && echo lower than before',
    ],
    prints: 'lower than before',
    needs: 'chrt',
  },
  {
    name: 'dirtytime-zero-spins',
    fault: 'vm.dirtytime_expire_seconds=0 keeps a kernel thread busy for good, in place of turning its work off.',
    checks: {
      dirtytime_expire_seconds: ['dirtytime_expire_seconds=0 must turn the periodic writing of timestamps off'],
    },
    seen: ['5.10'],
    cause:
      '`wakeup_dirtytime_writeback` in fs/fs-writeback.c queues itself again after that many seconds, and so at once. ' +
      'Later kernels stop at 0.',
    reproducer: [
      "busy() { awk '/^cpu / { print $4 }' /proc/stat; }",
      'before=$(busy); echo 0 >/proc/sys/vm/dirtytime_expire_seconds; sleep 2',
      '[ $(busy) -gt $((before + 100)) ] && echo spinning',
    ],
    prints: 'spinning',
  },
];
