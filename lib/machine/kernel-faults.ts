// How the kernel begins a report of its own fault. What a healthy kernel says of a refused request, an OOM kill,
// a crashed program, slow or odd hardware, a mitigation or a deprecated interface is none.

/** Each matches from the start of a line, after the subsystem's prefix. Many come with no taint and no WARNING. */
const HEADLINES: Record<string, RegExp[]> = {
  'WARN() and BUG(), as page_table_check and most assertions use them': [
    /WARNING: (CPU: \d+ PID: \d+|at \S+(:\d+|\+0x|, CPU#)|at 0x[\da-f]+|\S+:\d+ at )/,
    /[Kk]ernel BUG at \S+/,
  ],
  oopses: [
    /Oops(: | - ).*\[#\d+\]/,
    /(Oops|Kernel BUG) ?\[#\d+\]/, // riscv
    /[\w ,/()-]+: [\da-f]{4} (ilc:\d+ ?)?\[#\d+\]/, // x86 and s390 name the trap
    /general protection fault(, \w+ for|: [\da-f]{4})/,
    /Internal error: .*\[#\d+\]/, // arm64
    /Unable to handle kernel /,
    /SError Interrupt on CPU|Bad mode in .* handler detected|Unhandled fault at 0x/,
    /Unrecoverable .*[Ee]xception [\da-f]+ at |Bad kernel stack pointer/, // ppc
    /PANIC: double fault|kernel tried to execute \S+ page|unable to execute userspace code/,
    /.{1,15}: Corrupted page table at address/,
    /Fixing recursive fault but reboot is needed/,
    /note: .{1,15}\[\d+\] exited with (preempt_count|irqs disabled)/,
  ],
  'stacks and control flow': [
    /Thread overran stack|Insufficient stack space|Kernel stack overflow|do_IRQ: stack overflow/,
    /(Kernel panic - not syncing: )?(stack-protector: Kernel stack is corrupted|corrupted (shadow )?stack (end )?detected)/,
    /WARNING: (kernel stack (frame pointer|regs) at|stack recursion on stack type)/,
    /CFI failure( at \S+| \(target)|Missing ENDBR: \S+/,
  ],
  lockdep: [
    /WARNING: \S+-safe -> \S+-unsafe lock order detected/,
    /WARNING: possible (circular locking|recursive locking|irq lock inversion)/,
    /WARNING: (inconsistent lock state|suspicious RCU usage|bad unlock balance|bad contention|chain_key collision)/,
    /WARNING: (held lock freed|lock held when returning|Nested lock was not taken|.*\/\d+ still has locks held)/,
    /\[ (BUG|INFO|ERR): .* \]$/, // "Invalid wait context", and before 4.12 all of the above
    /INFO: trying to register non-static key/,
    /lockdep:\w+ bad path found in chain graph/,
    /DEBUG_(LOCKS|RWSEMS)_WARN_ON\(/,
  ],
  sanitizers: [
    /BUG: (KASAN|KFENCE|KMSAN|KCSAN): .* in /,
    /UBSAN: .* in \S+:\d+|UBSAN: [a-z-]+ in /,
    /kmemleak: (\d+ new suspected memory leaks|unreferenced object|Cannot insert 0x|Found object by alias)/,
    /kmemleak: (Freeing|Partially freeing|Trying to color) unknown object/,
  ],
  'slab allocators': [
    /BUG \S+ \((Not tainted|Tainted:).*\): /,
    /\[[\w ]+ overwritten\] 0x/,
    /SLUB(:? \S+ \d+ (partial )?slabs counted but| <none>: no slab for object)/,
    /Slab corruption( \(|: )|slab: double free detected|slab error in \w+\(\)/,
    /dma_pool_\w+ .*(\((corrupted|bad vaddr|bad dma)\)|already free)/,
  ],
  'pages, page tables and swap': [
    /BUG: (Bad page (state|map|cache)|Bad rss-counter state|non-zero pgtables_bytes)/,
    /pagealloc: (memory corruption|single bit error)/,
    /page dumped because: VM_(BUG|WARN)/,
    /\S+:\d+: bad (pgd|p4d|pud|pmd|pte) [\da-f(]+/,
    /(Bad|Unused) swap (file|offset) entry [\da-f]+/,
    /Trying to vfree\(\) (bad address|nonexistent vm area)/,
    /Corrupted low memory at /,
  ],
  'lists, counts and copies': [
    /list_(add|del) (corruption|double add)/,
    /refcount_t: (addition on 0|underflow|saturated|decrement hit 0|unknown saturation|increment on 0)/,
    /\w+\(\): percpu_ref underflow|percpu ref \(.*\) <= 0/,
    /ref_tracker: (leaked reference|reference already released|\S+@\S+ has \d+\/\d+ users at)/,
    /ODEBUG: (\w+ (active|not available|none|initialized|inactive|destroyed) \(active state|object \S+ is (NOT )?on stack)/,
    /usercopy: [Kk]ernel memory (exposure|overwrite) attempt detected/,
    /detected buffer overflow( in |: \d+ byte)|detected field-spanning write/,
    /(\S+ \S+: )?DMA-API: (\S+ \S+: )?(device driver |cacheline tracking EEXIST|exceeded \d+ overlapping|mapping sg segment)/,
    /VFS: (Busy inodes after unmount|Close: file count is 0)/,
    /unregister_netdevice: waiting for \S+ to become free/,
    /psi: (task underflow|inconsistent task state)/,
  ],
  'stalls and lockups': [
    /INFO: task [^]{1,64}:\d+ (<\w+> |is )?(blocked|can't die) /,
    /INFO: rcu\w* (self-)?detected (expedited )?stall/,
    /rcu\w* kthread (starved|timer wakeup didn't happen) for \d+ jiffies/,
    /\w+\(\): Double-freed CB /,
    /BUG: (soft lockup|workqueue (lockup|leaked))/,
    /(CPU\d+: )?Watchdog detected hard LOCKUP|CPU \d+ ((self-)?detected h|H)ard LOCKUP/,
    /csd: \w+ non-responsive CSD lock/,
    /huh, entered softirq \d+ /,
  ],
  'the rest: spinlocks, atomic contexts, page faults, mempools, dentries': [/BUG: /],
};

/** A prefix such as `watchdog: `, `rcu: ` or a function's name. */
const PREFIX = /(?:(?:NMI watchdog|Watchdog|x86\/\w+|[a-z_][a-z\d_]*): )?/;
const UNPREFIXED = Object.values(HEADLINES).flatMap((patterns) => patterns.map(({ source }) => source));
const HEADLINE = new RegExp(`^${PREFIX.source}(?:${UNPREFIXED.join('|')})`);

/** A process can take any name of this length, newlines and all. */
const NAME_LENGTH = 15;

/** The messages of a healthy kernel that have a process's name where a headline would be. */
const ABOUT_A_PROCESS = new RegExp(
  `^${PREFIX.source}[^]{0,${NAME_LENGTH}}` +
    /(\[\d+\]:? (?!exited with)| ?\(\d+\)[: ]| invoked oom-killer|: (page allocation|vmalloc|potentially)| (uses|sets|forgot|called) )/
      .source,
);

/** Blank lines, rulers and "cut here". */
const FRAME = /^([-=\s]*|-+\[ cut here \]-+)$/;

/** The headline in one message of the kernel, if it has one. */
export function findFault(message: string, level: number): string | undefined {
  const lines = message
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => !FRAME.test(line));
  // An error is not waved through: the name of a hung task must not hide its report.
  if (level > 3 && ABOUT_A_PROCESS.test(message)) return undefined;
  // Further down, a match that a name could have supplied counts for nothing.
  const headline = lines.find((line, index) => (HEADLINE.exec(line)?.[0].length ?? 0) > (index ? NAME_LENGTH : 0));
  return headline ?? (HEADLINE.test(lines.join(' ')) ? lines.join(' ') : undefined);
}
