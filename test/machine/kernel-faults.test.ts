// Which messages and taints are the kernel's own fault. No guest kernel can be made to say most of them.
import t from 'tap';
import { KernelLog } from '../../lib/machine/kernel-log.ts';
import { judgeTaint } from '../../lib/machine/taint.ts';

/** Each message is its text, or its text, priority and flags. */
function reportOf(...messages) {
  const log = new KernelLog();
  messages.forEach((message, number) => {
    const [text, priority = 4, flags = '-'] = [message].flat();
    const escaped = text.replaceAll('\n', '\\x0a').replaceAll('\t', '\\x09');
    log.receive(Buffer.from(`${priority},${number},1000,${flags};${escaped}\n SUBSYSTEM=cpu\n`));
  });
  return log.takeReceived();
}

const FAULTS = [
  'WARNING: CPU: 1 PID: 77 at mm/slub.c:4031 kfree+0x31/0x90',
  'WARNING: mm/vma.c:830 at vma_merge+0x11/0x80, CPU#0: sh/91',
  'WARNING: at vma_merge+0x11/0x80, CPU#0: sh/91',
  'kernel BUG at mm/page_table_check.c:82!',
  'Kernel BUG at free_page+0x1/0x2 [verbose debug info unavailable]',
  'Oops: 0002 [#1] PREEMPT SMP NOPTI',
  'Oops: general protection fault, probably for non-canonical address 0xdead: 0000 [#1] SMP',
  'invalid opcode: 0000 [#2] SMP',
  'Oops: Kernel access of bad area, sig: 11 [#1]',
  'illegal operation: 0001 ilc:1 [#1] SMP',
  'Oops - illegal instruction [#1]',
  'Oops [#1]',
  'Internal error: Oops - BUG: 00000000f2000800 [#1] SMP',
  'Unable to handle kernel paging request at virtual address 0000000000000010',
  'Insufficient stack space to handle exception!',
  'traps: PANIC: double fault, error_code: 0x0',
  'CFI failure at run+0x2/0x9 (target: f+0x0/0x8; expected type: 0x12345678)',
  'WARNING: SOFTIRQ-safe -> SOFTIRQ-unsafe lock order detected',
  'WARNING: HARDIRQ-safe -> HARDIRQ-unsafe lock order detected',
  'WARNING: possible circular locking dependency detected',
  'WARNING: possible irq lock inversion dependency detected',
  'WARNING: inconsistent lock state',
  'WARNING: bad contention detected!',
  'WARNING: chain_key collision',
  'WARNING: Nested lock was not taken',
  'WARNING: kworker/0:1/12 still has locks held!',
  'WARNING: suspicious RCU usage',
  '[ BUG: Invalid wait context ]',
  '[ INFO: possible recursive locking detected ]',
  'INFO: trying to register non-static key.',
  'DEBUG_LOCKS_WARN_ON(lock->magic != lock)',
  'BUG: spinlock bad magic on CPU#0, sh/12',
  'BUG: sleeping function called from invalid context at mm/slab.h:723',
  'BUG: KASAN: slab-out-of-bounds in f+0x1/0x2',
  'BUG: KFENCE: invalid free in f+0x1/0x2\n',
  'UBSAN: shift-out-of-bounds in mm/page-writeback.c:12:3',
  ['kmemleak: 3 new suspected memory leaks (see /sys/kernel/debug/kmemleak)', 6],
  'BUG kmalloc-64 (Tainted: G    B             ): Right Redzone overwritten',
  'BUG dentry(12:a.service) (Not tainted): Object already free',
  'Slab corruption (Not tainted): size-32 start=ffff0000, len=32',
  'pagealloc: single bit error',
  'BUG: Bad rss-counter state mm:00000000a1 type:MM_ANONPAGES val:1',
  'get_swap_device: Bad swap file entry 3ffffffffffff',
  '_swap_info_get: Unused swap offset entry 00000012',
  'mm/pgtable-generic.c:54: bad pmd 00000000c1(80000000012000e7)',
  'ODEBUG: free active (active state 0) object type: timer_list hint: f+0x0/0x10',
  'list_add double add: new=1, prev=1, next=2.',
  'list_del corruption, ffff->next is LIST_POISON1 (dead000000000100)',
  'refcount_t: underflow; use-after-free.',
  "usercopy: Kernel memory exposure attempt detected from SLUB object 'a' (offset 0, size 9)!",
  'detected buffer overflow in memcpy',
  'strnlen: detected buffer overflow: 9 byte read of buffer size 8',
  'DMA-API: e1000 0000:00:03.0: device driver failed to check map error[size=90 bytes]',
  'rcu: INFO: rcu_preempt self-detected stall on CPU',
  'rcu: INFO: rcu_sched detected expedited stalls on CPUs/tasks: {',
  'INFO: rcu_tasks detected stalls on tasks:',
  'rcu: rcu_preempt kthread starved for 5251 jiffies! g1 f0x0',
  'BUG: workqueue leaked lock or atomic: kworker/0:1/0x00000001/9\n     last function: f',
  'watchdog: BUG: soft lockup - CPU#0 stuck for 22s! [sh:1]',
  'NMI watchdog: Watchdog detected hard LOCKUP on cpu 1',
  'watchdog: CPU0: Watchdog detected hard LOCKUP on cpu 1',
  'watchdog: CPU 3 self-detected hard LOCKUP @ f+0x1/0x2',
  'INFO: task sh:91 blocked for more than 120 seconds.',
  'INFO: task sh:91 blocked in I/O wait for more than 120 seconds.',
  'INFO: task sh:91 is blocked on a mutex likely owned by task dd:90.',
  ['INFO: task a(1): \nb:91 blocked for more than 120 seconds.', 3],
  '\n=============================\n  [ BUG: Invalid wait context ]',
  ' \nBUG: scheduling while atomic: sh/1/0x00000002',
  'a reason\nWARNING: CPU: 1 PID: 77 at mm/slub.c:4031 kfree+0x31/0x90',
];

const HEALTHY = [
  'hog invoked oom-killer: gfp_mask=0x140dca(GFP_HIGHUSER_MOVABLE), order=0, oom_score_adj=0',
  'hog: page allocation failure: order:9, mode:0x40cc0(GFP_KERNEL), nodemask=(null)',
  '__vm_enough_memory: pid: 91, comm: BUG: x, not enough memory for the allocation',
  'traps: a[91] general protection fault ip:401000 sp:7ffc error:0 in a[401000+1000]',
  'SLUB: Unable to allocate memory on node -1, gfp=0xcc0(GFP_KERNEL)',
  'Unable to handle swap header version 7',
  'Memory failure: 0x1234: recovery action for dirty LRU page: Recovered',
  'page dumped because: migration failure',
  'RETBleed: WARNING: Spectre v2 mitigation leaves CPU vulnerable to RETBleed attacks, data leaks possible!',
  'Speculative Return Stack Overflow: WARNING: kernel not compiled with CPU_SRSO.',
  'WARNING: kernel not compiled with MITIGATION_IBPB_ENTRY.',
  'WARNING: the mand mount option is being deprecated and will be removed in v5.15!',
  'WARNING: workqueue cpumask: online intersect > possible intersect',
  'INFO: NMI handler (perf_event_nmi_handler) took too long to run: 1.2 msecs',
  'virtio_blk: module verification failed: signature and/or required key missing - tainting kernel',
  'DMA-API: debugging enabled by kernel config',
  'kmemleak: Automatic memory scanning thread started',
  ['BUG: not from the kernel', 10],
  ...['BUG: x', 'Oops', 'Oops [#1]', 'UBSAN: a in b', 'WARNING: at 0x1', '\nBUG: x', 'a: BUG: x'].flatMap((name) => [
    [`${name}[91]: segfault at 0 ip 0000000000401000 sp 00007ffc error 4 in ${name}[401000+1000]`, 6],
    [`traps: ${name}[91] trap invalid opcode ip:401000 sp:7ffc error:0`, 6],
    [`${name} (91): drop_caches: 3`, 6],
    [`${name} (91) used greatest stack depth: 12000 bytes left`, 6],
    `${name} invoked oom-killer: gfp_mask=0xcc0(GFP_KERNEL), order=0, oom_score_adj=0`,
    `${name}: page allocation failure: order:9, mode:0xcc0(GFP_KERNEL)`,
    `${name}: vmalloc error: size 4096, exceeds total pages`,
    `[     91]     0    91      500       1    40960        0             0 ${name}`,
    [`Out of memory: Killed process 91 (${name}) total-vm:2000kB, anon-rss:4kB`, 3],
    [`oom_reaper: reaped process 91 (${name}), now anon-rss:0kB`, 6],
  ]),
];

t.test('reports of faults are told from what a healthy kernel says', async (t) => {
  const isFault = (message) => reportOf(message).trouble.length > 0;
  t.same(
    FAULTS.filter((message) => !isFault(message)),
    [],
  );
  t.same(HEALTHY.filter(isFault), []);
});

t.test('a headline in fragments is put together, caller by caller', async (t) => {
  const [start, rest] = ['WARNING: SOFTIRQ-safe -> ', 'SOFTIRQ-unsafe lock order detected'];
  t.same(reportOf(start, [rest, 4, 'c']).trouble, [start + rest]);
  t.same(reportOf([start, 4, 'c'], ['from a program', 12], [rest, 4, '+']).trouble, [start + rest]);
  const interrupted = reportOf([start, 4, '-,caller=T1'], ['other', 4, '-,caller=T2'], [rest, 4, 'c,caller=T1']);
  t.same(interrupted.trouble, [start + rest]);
  t.same(reportOf(start, rest).trouble, []);
});

t.test("each report's own lines are kept, whatever surrounds them", async (t) => {
  const noise = Array.from({ length: 3000 }, () => 'x'.repeat(900));
  const warning = ['------------[ cut here ]------------', 'the reason', FAULTS[0], 'its trace'];
  const { excerpt } = reportOf(...noise, ...warning, ...noise, 'BUG: another', 'its own trace', ...noise);
  t.match(excerpt, /^.*cut here.*\n.*the reason\n.*WARNING.*\n.*its trace\n[^]*BUG: another\n.*its own trace\n/);
  t.ok(excerpt.split('\n').length < 400);
});

t.test('a gap in the numbers is a loss, and so is an overrun before any number is known', async (t) => {
  const log = new KernelLog();
  const lostIn = (records) => (log.receive(Buffer.from(records)), log.takeReceived().lost);
  t.equal(lostIn('overrun\n6,50,1,-;a\n'), 'an unknown number of messages');
  t.equal(lostIn('6,51,1,-;overrun\n'), undefined);
  t.equal(lostIn('6,59,1,-;b\n'), '7 messages');
});

t.test('only some taints are faults', async (t) => {
  t.same(judgeTaint(2n ** 20n - 1n), { faults: 'MBDWL', oddities: 'SUAIJ' });
  t.same(judgeTaint(2n ** 29n), { faults: '', oddities: '(bit 29)' });
});
