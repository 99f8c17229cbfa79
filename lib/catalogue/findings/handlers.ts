// Faults in how a tunable takes a write.
import type { Finding } from '../types.ts';

const MEMORY_GROUP = [
  'mkdir /tmp/cg && mount -t cgroup2 none /tmp/cg && echo +memory >/tmp/cg/cgroup.subtree_control',
  'mkdir /tmp/cg/group',
];

const inBothVersions = (check: string): Finding['checks'] => ({
  tunable_contract: [check],
  memory_v1_contract: [check],
});

export const handlers: Finding[] = [
  {
    name: 'pipe-max-size-wraps',
    fault: 'fs.pipe-max-size takes a size of 4 GiB or more, and keeps its low 32 bits.',
    checks: { tunable_contract: ['fs.pipe-max-size must refuse a number too large for its unsigned int'] },
    seen: ['6.12', '7.3'],
    cause:
      'The handler in fs/pipe.c hands an unsigned long to `round_pipe_size`, whose parameter is an unsigned int, so ' +
      'the number is cut before it is checked. In 6.1 the parameter is an unsigned long, and the write is refused.',
    reproducer: ['echo 4294967296 >/proc/sys/fs/pipe-max-size', 'cat /proc/sys/fs/pipe-max-size'],
    prints: '4096',
  },
  {
    name: 'list-half-written',
    fault: 'A list that is refused for one bad field has already changed the fields before it.',
    checks: { tunable_contract: ['* must keep all its fields when it refuses one'] },
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      '`proc_dointvec` in kernel/sysctl.c stores each field as soon as it has parsed it, and takes none back. It ' +
      'shows in kernel.sem, kernel.printk and kernel.acct. 7.3 mends it for vm.lowmem_reserve_ratio alone.',
    reproducer: ['echo "1 2 3 junk" >/proc/sys/kernel/sem || cut -f 1-3 /proc/sys/kernel/sem | xargs'],
    prints: '1 2 3',
  },
  {
    name: 'lowmem-reserve-takes-junk',
    fault: 'A write of junk to vm.lowmem_reserve_ratio succeeds.',
    checks: { tunable_contract: ['vm.lowmem_reserve_ratio must refuse junk and keep its value'] },
    seen: ['5.10', '6.1', '6.12'],
    cause: "`lowmem_reserve_ratio_sysctl_handler` in mm/page_alloc.c drops its parser's result and returns 0.",
    reproducer: ['echo junk | dd of=/proc/sys/vm/lowmem_reserve_ratio count=1 2>&1 | grep -c Invalid'],
    prints: '0',
  },
  {
    name: 'negative-long-ignored',
    fault: 'A negative number for a tunable that is an unsigned long is reported as written, and is dropped.',
    checks: { tunable_contract: ['* must refuse a number too negative for its unsigned long'] },
    seen: ['5.10'],
    cause:
      '`__do_proc_doulongvec_minmax` in kernel/sysctl.c goes on to the next field at a minus sign, and sets no error.',
    reproducer: ['echo -1 >/proc/sys/kernel/shmmax && echo accepted'],
    prints: 'accepted',
  },
  {
    name: 'ignored-write-clears-pair',
    fault:
      'A write that is ignored for its file position still clears the counterpart, so that both of the pair are 0.',
    checks: {
      tunable_contract: [
        'an ignored write of vm.overcommit_ratio must leave vm.overcommit_kbytes',
        'an ignored write of vm.overcommit_kbytes must leave vm.overcommit_ratio',
        'an ignored write of vm.dirty_background_ratio must leave vm.dirty_background_bytes',
        'an ignored write of vm.dirty_background_bytes must leave vm.dirty_background_ratio',
      ],
    },
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      'The parser returns 0 for a write that does not start the file, and stores nothing. The four handlers in ' +
      'mm/util.c and mm/page-writeback.c take that 0 for a new value. In mode 2, CommitLimit drops to the size of swap.',
    reproducer: [
      'cd /proc/sys/vm',
      'echo 100000 | dd of=overcommit_kbytes bs=16 seek=1 conv=notrunc 2>/dev/null',
      'cat overcommit_ratio overcommit_kbytes | xargs',
    ],
    prints: '0 0',
  },
  {
    name: 'dirty-ratio-zero-ignored',
    fault: 'While vm.dirty_bytes is in force, a write of 0 to vm.dirty_ratio succeeds and does nothing.',
    checks: { tunable_contract: ['writing 0 to vm.dirty_ratio must clear vm.dirty_bytes too'] },
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      '`dirty_ratio_handler` in mm/page-writeback.c acts only if the ratio changes, and an idle ratio is 0 already. ' +
      'Documentation/admin-guide/sysctl/vm.rst says that whichever is written counts at once, as it does for ' +
      'vm.dirty_background_ratio.',
    reproducer: ['cd /proc/sys/vm', 'echo 50000000 >dirty_bytes', 'echo 0 >dirty_ratio', 'cat dirty_bytes'],
    prints: '50000000',
  },
  {
    name: 'devkmsg-counts-newline',
    fault: 'kernel.printk_devkmsg refuses `on` without a newline, and takes `onx`.',
    checks: { tunable_contract: ['kernel.printk_devkmsg must not mind whether a newline ends a choice'] },
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      '`devkmsg_sysctl_set_loglvl` in kernel/printk/printk.c demands exactly one byte after the word, and does not ' +
      'look at what it is.',
    reproducer: [
      'cd /proc/sys/kernel',
      'printf on >printk_devkmsg || printf onx >printk_devkmsg',
      'cat printk_devkmsg',
    ],
    prints: 'onx',
  },
  {
    name: 'memory-limit-wraps',
    fault: "A memory cgroup's limit of 2^64 bytes or more wraps around, so that `16E` leaves the group no memory.",
    checks: inBothVersions('* must not let a huge size wrap around'),
    seen: ['5.10', '6.1', '6.12'],
    cause: '`memparse` in lib/cmdline.c checks neither the digits nor the shift of the suffix for overflow.',
    reproducer: [...MEMORY_GROUP, 'echo 16E >/tmp/cg/group/memory.max', 'cat /tmp/cg/group/memory.max'],
    prints: '0',
  },
  {
    name: 'memory-limit-blank-is-zero',
    fault: "An empty line, as from a variable that is not set, makes a memory cgroup's limit 0.",
    checks: inBothVersions('* must take no text without digits for a size'),
    seen: ['5.10', '6.1', '6.12', '7.3'],
    cause:
      '`page_counter_memparse` in mm/page_counter.c checks that nothing follows the number, but not that there is one.',
    reproducer: [...MEMORY_GROUP, 'echo >/tmp/cg/group/memory.max', 'cat /tmp/cg/group/memory.max'],
    prints: '0',
  },
];
