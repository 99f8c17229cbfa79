// Faults in the books of the huge page pool. The reproducers are for huge pages of 2 MiB.
import type { Finding } from '../types.ts';

const mount = (options: string): string => `mkdir /tmp/huge && mount -t hugetlbfs -o ${options} none /tmp/huge`;
const RESERVED = "umount /tmp/huge; awk '/^HugePages_Rsvd/ { print $2 }' /proc/meminfo";

export const hugetlb: Finding[] = [
  {
    name: 'vmemmap-keeps-false-heads',
    fault: 'With vm.hugetlb_optimize_vmemmap on, shrinking the pool logs "Bad page state" and loses the pages.',
    checks: { hugetlb_optimize_vmemmap: ['a huge page that leaves the pool must get sound descriptions back'] },
    seen: ['6.12'],
    cause:
      'In Linux 6.12.117, `vmemmap_restore_pte` in mm/hugetlb_vmemmap.c copies the shared page as it is. That page begins ' +
      "with the head's description, so every copy does. Debian's 6.12.122 passes.",
    reproducer: [
      'cd /proc/sys/vm; echo 1 >hugetlb_optimize_vmemmap; echo 1 >nr_hugepages; echo 0 >nr_hugepages',
      "dmesg | grep -o -m 1 'Bad page state'",
    ],
    prints: 'Bad page state',
    needs: 'Linux 6.12.117, which trixie has for riscv64',
  },
  {
    name: 'min-size-underflows',
    fault:
      'A request that the pool refuses on a mount with min_size makes HugePages_Rsvd negative once that is unmounted.',
    checks: {
      hugetlb_min_size: [
        "after a refused mapping beside a granted one, unmounting must end exactly the mount's reservations",
      ],
    },
    seen: ['5.10', '6.1', '6.12'],
    cause:
      'The error paths of `hugetlb_reserve_pages` and of the page allocation in mm/hugetlb.c give the whole request to ' +
      '`hugepage_subpool_put_pages`, also the part that the pool never granted. The mount books that as reserved.',
    reproducer: [
      'echo 1 >/proc/sys/vm/nr_hugepages',
      mount('min_size=2M'),
      'fallocate -l 4M /tmp/huge/file; rm /tmp/huge/file',
      RESERVED,
    ],
    prints: '18446744073709551615',
  },
  {
    name: 'min-size-leaks',
    fault: 'On a mount with min_size, a private page without a reservation leaves a page reserved until the next boot.',
    checks: {
      hugetlb_min_size: [
        "after a private page without a reservation, unmounting must end exactly the mount's reservations",
      ],
    },
    seen: ['5.10', '6.1', '6.12'],
    cause:
      'The mount gives up one of its reservations, but `vma_has_reserves` in mm/hugetlb.c says that the mapping has none, ' +
      "so the pool's count stays. When the page is freed, both counts are raised.",
    reproducer: [
      'echo 2 >/proc/sys/vm/nr_hugepages',
      mount('min_size=2M'),
      "cat >/tmp/use.c <<'END'",
      '#include <sys/mman.h>',
      'int main(void) { *(char *)mmap(0, 1, PROT_WRITE, MAP_PRIVATE | MAP_NORESERVE, 0, 0) = 1; }',
      'END',
      'cc -o /tmp/use /tmp/use.c && /tmp/use <>/tmp/huge/file',
      RESERVED,
    ],
    prints: '1',
    needs: 'cc',
  },
  {
    name: 'mount-size-shrinks',
    fault: "Each page fault or fallocate that the pool refuses takes a page off a hugetlbfs mount's size for good.",
    checks: {
      hugetlb_mount: [
        'fallocate that the pool refuses must cost the mount no room',
        'a page fault that the pool refuses must cost the mount no room',
      ],
    },
    seen: ['7.3'],
    cause:
      'The error path of `alloc_hugetlb_folio` in mm/hugetlb.c gives the page back to the mount only if it came from ' +
      'min_size, though `hugepage_subpool_get_pages` has counted it as used in either case. 6.12 always gives it back.',
    reproducer: [
      'echo 0 >/proc/sys/vm/nr_hugepages',
      mount('size=4M'),
      'fallocate -l 2M /tmp/huge/file; rm /tmp/huge/file',
      "stat -f -c '%f of %b free' /tmp/huge",
    ],
    prints: '1 of 2 free',
  },
  {
    name: 'node-pool-counts-surplus',
    fault: "A write to a node's nr_hugepages gives it one page too many for each surplus page on another node.",
    checks: { hugetlb_nodes: ["a node's nr_hugepages must not count the surplus pages of another"] },
    seen: ['5.10', '6.1'],
    cause:
      "`set_max_huge_pages` in mm/hugetlb.c adds all the other nodes' pages to the number that was written, and " +
      'compares the sum with the pool less its surplus.',
    reproducer: [
      'echo 1 >/proc/sys/vm/nr_overcommit_hugepages',
      mount('size=2M'),
      'taskset 1 fallocate -l 2M /tmp/huge/file',
      'cd /sys/devices/system/node/node1/hugepages/hugepages-2048kB; echo 1 >nr_hugepages; cat nr_hugepages',
    ],
    prints: '2',
    needs: 'second NUMA node',
  },
  {
    name: 'demote-splits-reserved',
    fault: "A write to a pool's demote splits its reserved pages too, as long as one page is unreserved.",
    checks: { hugetlb_sizes: ['*, demote must split only unreserved pages'] },
    seen: ['6.12', '7.3'],
    cause:
      '`demote_store` works out how many pages are unreserved, but hands `demote_pool_huge_page` the whole number ' +
      'that was written. In 6.1 it splits one page at a time.',
    reproducer: [
      'cd /sys/kernel/mm/hugepages/hugepages-32768kB && echo 2 >nr_hugepages # any size with a smaller one',
      'mkdir /tmp/huge && mount -t hugetlbfs -o pagesize=32M,min_size=32M none /tmp/huge',
      'echo 2 >demote; echo $(cat resv_hugepages) reserved of $(cat nr_hugepages)',
    ],
    prints: '1 reserved of 0',
    needs: 'huge pages of 32 MB',
  },
];
