// Faults in what the tunables of /proc/sys/vm do to mappings and to reclaim.
import type { Finding } from '../types.ts';

export const vm: Finding[] = [
  {
    name: 'mremap-refused-near-limit',
    fault: 'Within four mappings of vm.max_map_count every mremap is refused, even one that shrinks a mapping.',
    checks: {
      max_map_count_routes: [
        'an mremap that cuts a hole must be granted with just enough room',
        ...['shrinks a mapping', 'grows a mapping in place'].flatMap((what) => [
          `an mremap that ${what} must work at the limit`,
          `an mremap that ${what} must work once the limit is lowered below what is held`,
        ]),
      ],
    },
    seen: ['7.3'],
    cause:
      '`do_mremap` in mm/mremap.c calls `check_map_count_against_split_early`, which wants room for the worst move, ' +
      'before it knows whether anything will move. In 6.12 only a move is checked.',
    reproducer: [
      "cat >/tmp/shrink.c <<'END'",
      '#define _GNU_SOURCE',
      '#include <sys/mman.h>',
      'int main(void) {',
      '  void *area = mmap(0, 1 << 20, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);',
      '  while (mmap(0, 1, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);',
      '  return mremap(area, 1 << 20, 1 << 19, 0) == MAP_FAILED;',
      '}',
      'END',
      'cc -o /tmp/shrink /tmp/shrink.c && echo 1024 >/proc/sys/vm/max_map_count',
      '/tmp/shrink || echo refused',
    ],
    prints: 'refused',
    needs: 'cc',
  },
  {
    name: 'node-reclaim-idle',
    fault: 'With the multi-generational LRU, vm.zone_reclaim_mode reclaims nothing unless bits 2 and 4 are both set.',
    checks: { zone_reclaim_mode: ['with the multi-generational LRU, zone_reclaim_mode=1 must drop page cache'] },
    seen: ['6.12', '7.3'],
    cause:
      '`lru_gen_shrink_node` in mm/vmscan.c returns at once for a reclaimer that may not write or may not unmap. ' +
      'Documentation/admin-guide/sysctl/vm.rst says that 1 alone reclaims unused page cache, as the classic lists do.',
    reproducer: [
      'echo y >/sys/kernel/mm/lru_gen/enabled; echo 1 >/proc/sys/vm/zone_reclaim_mode',
      'exec 3</dev/vdb; taskset 2 dd if=/dev/vdb of=/dev/null bs=1M count=16 # any disk',
      "size=$(awk '/MemFree/ { print $4 }' /sys/devices/system/node/node1/meminfo)",
      'taskset 2 dd if=/dev/zero of=/dev/null bs=${size}k count=1',
      'awk \'/^zone_reclaim_(success|failed)/ { print $1, ($2 ? "some" : "none") }\' /proc/vmstat | xargs',
    ],
    prints: 'zone_reclaim_success none zone_reclaim_failed some',
    needs: 'second NUMA node',
  },
  {
    name: 'min-slab-ratio-idle',
    fault: 'Slab above vm.min_slab_ratio is not reclaimed unless page cache is above vm.min_unmapped_ratio too.',
    checks: { zone_reclaim_mode: ['slab above min_slab_ratio must set off reclaim'] },
    seen: ['5.10'],
    cause:
      '`node_reclaim` in mm/vmscan.c goes on for either limit, but `__node_reclaim` calls `shrink_node` only for the ' +
      'page cache. In 6.1 it does for both.',
    reproducer: [
      'cd /proc/sys/vm; echo 100 >min_unmapped_ratio; echo 0 >min_slab_ratio; echo 1 >zone_reclaim_mode',
      "size=$(awk '/MemFree/ { print $4 }' /sys/devices/system/node/node1/meminfo)",
      'taskset 2 dd if=/dev/zero of=/dev/null bs=${size}k count=1',
      'grep slabs_scanned /proc/vmstat',
    ],
    prints: 'slabs_scanned 0',
    needs: 'second NUMA node',
  },
];
