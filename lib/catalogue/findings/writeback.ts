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
];
