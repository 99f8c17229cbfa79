// Faults of the memory controller.
import type { Finding } from '../types.ts';

export const memoryCgroup: Finding[] = [
  {
    name: 'move-charge-high-bits',
    fault: 'memory.move_charge_at_immigrate takes and keeps any number whose low 32 bits are from 0 to 3.',
    checks: {
      memory_v1_contract: ['memory.move_charge_at_immigrate must refuse values out of range and keep its own'],
      tunable_contract: ['memory.move_charge_at_immigrate must refuse values out of range and keep its own'],
    },
    seen: ['5.10', '6.1'],
    cause:
      '`mem_cgroup_move_charge_write` in mm/memcontrol.c tests a 64-bit value against `~MOVE_MASK`, which is an ' +
      'unsigned int, and so sees only the low half.',
    reproducer: [
      'mkdir /tmp/v1 && mount -t cgroup -o memory none /tmp/v1 && mkdir /tmp/v1/group',
      'echo 4294967297 >/tmp/v1/group/memory.move_charge_at_immigrate',
      'cat /tmp/v1/group/memory.move_charge_at_immigrate',
    ],
    prints: '4294967297',
  },
  {
    name: 'stale-protection',
    fault:
      "Once memory.min or memory.low has held against a parent's limit, it holds against the group's own limit too.",
    checks: {
      memory_min: ["memory.min must not hold against the group's own limit after it has held against its parent's"],
      memory_low: ["memory.low must not hold against the group's own limit after it has held against its parent's"],
    },
    seen: ['5.10', '6.1'],
    cause:
      '`mem_cgroup_calculate_protection` leaves the values of the group that is being reclaimed as an earlier round ' +
      'had them, and `mem_cgroup_below_min` and `mem_cgroup_below_low` go by those. So a group that is full of clean ' +
      'page cache can meet the OOM killer. In 6.12 both are told which group that is.',
    reproducer: [
      'mkdir /tmp/cg && mount -t cgroup2 none /tmp/cg && cd /tmp/cg && echo +memory >cgroup.subtree_control',
      'mkdir a a/b && echo +memory >a/cgroup.subtree_control && echo max >a/b/memory.min',
      '(echo 0 >a/b/cgroup.procs && head -c 8000000 /dev/zero >/tmp/file)',
      'echo 0 >a/memory.high && echo max >a/memory.high && echo 0 >a/b/memory.high',
      'cat a/b/memory.swap.current',
    ],
    prints: '0',
  },
  {
    name: 'peak-reset-hits-others',
    fault: 'A write to memory.peak also resets it for every other descriptor that has been written to.',
    checks: { memory_peak: ["a write must not cut short another descriptor's new memory.peak"] },
    seen: ['6.12', '7.3'],
    cause:
      '`peak_write` in mm/memcontrol.c overwrites the shared `local_watermark`, and saves the present usage for the ' +
      'other descriptors where it should save that watermark.',
    reproducer: [
      'mkdir /tmp/cg && mount -t cgroup2 none /tmp/cg && cd /tmp/cg && echo +memory >cgroup.subtree_control',
      'mkdir a && exec 3<>a/memory.peak 4<>a/memory.peak && echo >&3',
      '(echo 0 >a/cgroup.procs && dd if=/dev/zero of=/dev/null bs=32M count=1 2>/dev/null)',
      'echo >&4',
      '[ "$(cat <&3 | wc -c)" -lt "$(tail -c +2 a/memory.peak | wc -c)" ] && echo the peak of 32 MB is lost',
    ],
    prints: 'the peak of 32 MB is lost',
  },
];
