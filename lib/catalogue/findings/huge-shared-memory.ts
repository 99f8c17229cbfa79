// Faults of transparent huge pages for shared memory.
import type { Finding } from '../types.ts';

const THP = '/sys/kernel/mm/transparent_hugepage';
const HUGE_KBYTES = "awk '/^ShmemHugePages/ { print $2 }' /proc/meminfo";

const overshoots = (subject: string): string =>
  `${subject} with no advice, in a last range that is not whole, must get no huge page`;
const withinSize = (...kinds: string[]): string[] => kinds.map((kind) => overshoots(`under within_size, ${kind}`));

/** Runs a program with a memfd of 3 MB mapped at `at`, and prints the kB in huge pages meanwhile. */
const program = (statements: string): string[] => [
  "cat >/tmp/use.c <<'END'",
  '#define _GNU_SOURCE',
  '#include <string.h>',
  '#include <sys/mman.h>',
  '#include <unistd.h>',
  'int main(void) {',
  '  int file = memfd_create("file", 0);',
  '  char *at = mmap((void *)(1ul << 32), 4 << 20, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);',
  `  ftruncate(file, 3 << 20); ${statements} sleep(2);`,
  '}',
  'END',
  `cc -o /tmp/use /tmp/use.c; /tmp/use & sleep 1; ${HUGE_KBYTES}`,
];

export const hugeSharedMemory: Finding[] = [
  {
    name: 'within-size-overshoots',
    fault:
      'Under within_size, shared memory gets a huge page that reaches past its end, if that range is used from its start.',
    checks: {
      thp_shmem_enabled: withinSize('shared anonymous memory', 'a memfd', 'a System V segment'),
      thp_tmpfs: [overshoots('under huge=within_size, a file')],
    },
    seen: ['5.10'],
    cause:
      '`shmem_getpage_gfp` in mm/shmem.c compares the size with the index rounded up to a huge page, which for the ' +
      "first page of a range is the range's start and not its end.",
    reproducer: [
      'mkdir /tmp/huge && mount -t tmpfs -o huge=within_size none /tmp/huge && truncate -s 3M /tmp/huge/file',
      'dd if=/dev/zero of=/tmp/huge/file bs=4k count=768 conv=notrunc 2>/dev/null',
      'du -k /tmp/huge/file | cut -f1',
    ],
    prints: '4096',
  },
  {
    name: 'inherited-within-size-overshoots',
    fault:
      'Under mm.transparent_hugepage.shmem_enabled=within_size, a memfd or shared anonymous memory gets a huge page that reaches past its end.',
    checks: {
      thp_shmem_enabled: [
        ...withinSize('shared anonymous memory', 'a memfd'),
        'under within_size, an object that is a page short of a huge page must get no huge page',
      ],
    },
    seen: ['7.3'],
    cause:
      '`shmem_allowable_huge_orders` in mm/shmem.c allows every size that is set to `inherit` as soon as any size, ' +
      'however small, lies within the object.',
    reproducer: [`echo within_size >${THP}/shmem_enabled`, ...program('memset(at, 1, 3 << 20);')],
    prints: '4096',
    needs: 'cc',
  },
  {
    name: 'late-advice-on-shared-memory-unheard',
    fault:
      'Under mm.transparent_hugepage.shmem_enabled=advise, MADV_HUGEPAGE on shared memory that is in use does not bring khugepaged to it.',
    checks: {
      khugepaged_collapse: [
        'under shmem_enabled=advise, shared memory that gets MADV_HUGEPAGE while in use must be collapsed',
      ],
    },
    seen: ['5.10', '6.1', '6.12'],
    cause:
      "`hugepage_madvise` in mm/khugepaged.c passes on the mapping's new flags, but `shmem_huge_enabled` reads those " +
      "that it still has. So the process is not put on khugepaged's list. Linux 6.12.107 has the fault, and 6.12.117 has not.",
    reproducer: [
      `cd ${THP}; echo madvise >enabled; echo advise >shmem_enabled; echo 10 >khugepaged/scan_sleep_millisecs`,
      ...program('memset(at, 1, 3 << 20); madvise(at, 4 << 20, MADV_HUGEPAGE);'),
    ],
    prints: '0',
    needs: 'cc',
  },
];
