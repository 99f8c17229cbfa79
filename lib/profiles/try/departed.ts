// Keys that old files still set, and where they went. The catalogue has the release for those that it lists.

export interface Departure {
  /** Matches dotted names. */
  keys: RegExp;
  /** The first release without it. Absent for a key that only vendors' kernels had. */
  release?: string;
  /** Where it went. `$1` is the first group of `keys`. */
  fate: string;
  /** The release in which that place went too, and what is left. */
  later?: [release: string, fate: string];
}

const inDebugfs = (file: string): string => `moved to /sys/kernel/debug/sched/${file}`;

export const DEPARTED: Departure[] = [
  {
    keys: /^kernel\.sched_(latency_ns|wakeup_granularity_ns)$/,
    release: '5.13',
    fate: inDebugfs('$1'),
    later: ['6.6', 'dropped that too, with the CFS scheduler; the nearest is /sys/kernel/debug/sched/base_slice_ns'],
  },
  {
    keys: /^kernel\.sched_(min_granularity_ns)$/,
    release: '5.13',
    fate: inDebugfs('$1'),
    later: ['6.6', 'renamed that /sys/kernel/debug/sched/base_slice_ns, which newer releases of tuned write instead'],
  },
  { keys: /^kernel\.sched_(migration_cost_ns|nr_migrate|tunable_scaling)$/, release: '5.13', fate: inDebugfs('$1') },
  { keys: /^kernel\.sched_domain\..*/, release: '5.13', fate: inDebugfs('domains/') },
  { keys: /^kernel\.numa_balancing_(scan_\w+)$/, release: '5.13', fate: inDebugfs('numa_balancing/$1') },
  { keys: /^kernel\.sched_child_runs_first$/, fate: 'dropped: the EEVDF scheduler has no such choice' },
  { keys: /^kernel\.random\.read_wakeup_threshold$/, release: '5.6', fate: 'dropped, with the blocking pool' },
  { keys: /^kernel\.exec-shield$/, fate: "only in Red Hat's old kernels; the processor's NX bit does its work" },
  { keys: /^vm\.percpu_pagelist_fraction$/, fate: 'replaced by vm.percpu_pagelist_high_fraction' },
  { keys: /^vm\.block_dump$/, fate: "replaced by the block layer's tracepoints" },
  { keys: /^vm\.nr_pdflush_threads$/, release: '4.15', fate: 'dropped; it had long been without effect' },
  { keys: /^net\.ipv4\.tcp_tw_recycle$/, release: '4.12', fate: 'dropped; the nearest is net.ipv4.tcp_tw_reuse' },
  { keys: /^net\.ipv4\.tcp_[rt]x_skb_cache$/, release: '5.16', fate: 'dropped, with the cache' },
  {
    keys: /^net\.ipv4\.(?:netfilter\.)?ip_conntrack_(\w+)$/,
    release: '4.9',
    fate: 'replaced by net.netfilter.nf_conntrack_$1',
  },
  {
    keys: /^net\.netfilter\.nf_conntrack_helper$/,
    release: '6.0',
    fate: 'dropped; a firewall rule must now attach each helper',
  },
  { keys: /^net\.netfilter\.nf_conntrack_dccp_\w+$/, release: '6.17', fate: 'dropped, with DCCP' },
];
