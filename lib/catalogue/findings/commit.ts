// Faults in the accounting of Committed_AS.
import type { Finding } from '../types.ts';

/** Shell lines that run these C statements a thousand times, and say where Committed_AS has gone. */
function repeating(statements: string[]): string[] {
  return [
    "cat >/tmp/leak.c <<'END'",
    '#define _GNU_SOURCE',
    '#include <fcntl.h>',
    '#include <sys/mman.h>',
    'int main(void) {',
    '  for (int times = 0; times < 1000; times++) {',
    '    char *area = mmap(0, 3 << 16, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);',
    ...statements.map((statement) => `    ${statement}`),
    '  }',
    '}',
    'END',
    "committed() { awk '/^Committed_AS/ { print $2 }' /proc/meminfo; }",
    'cc -o /tmp/leak /tmp/leak.c && before=$(committed) && /tmp/leak',
  ];
}

export const commit: Finding[] = [
  {
    name: 'failed-map-fixed-leaks',
    fault:
      'A MAP_FIXED that fails in the file keeps the old mapping in Committed_AS until the next boot. Any user can do it.',
    checks: { commit_failures: ['a MAP_FIXED that fails after it has removed an old mapping must leave no charge'] },
    seen: ['6.12'],
    cause:
      "`__mmap_region` in mm/mmap.c hands the old mapping's charge to the new one, by clearing `vms.nr_accounted`. " +
      "When the file's `mmap` then fails, the old mapping is gone, and only the difference is given back.",
    reproducer: [
      ...repeating(['mmap(area, 3 << 16, PROT_WRITE, MAP_PRIVATE | MAP_FIXED, open("/proc/meminfo", O_RDONLY), 0);']),
      '[ $(committed) -gt $((before + 100000)) ] && echo leaked',
    ],
    prints: 'leaked',
    needs: 'cc',
  },
  {
    name: 'dontunmap-miscounted',
    fault: 'MREMAP_DONTUNMAP passes the commit limit, and on a part of a mapping it leaves Committed_AS too low.',
    checks: {
      commit_remap: [
        'an mremap with MREMAP_DONTUNMAP must be refused at the limit',
        'a mapping whose middle is moved with MREMAP_DONTUNMAP must leave no charge once released',
      ],
    },
    seen: ['5.10'],
    cause:
      '`move_vma` in mm/mremap.c charges the copy with `vm_acct_memory`, which asks no limit. It then marks the ' +
      'next mapping as charged, taking it for the rest of a split that has not happened. 6.1 has neither fault.',
    reproducer: [
      ...repeating([
        'mmap(area + (2 << 16), 1 << 16, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);',
        'mremap(area + 4096, 4096, 4096, MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP, area + (5 << 15));',
        'munmap(area, 3 << 16);',
      ]),
      '[ $(committed) -lt $((before / 2)) ] && echo too low',
    ],
    prints: 'too low',
    needs: 'cc',
  },
];
