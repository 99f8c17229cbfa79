// The files of /proc/sys/net that few people set. They are known and put back, but never tried.
import { group, integer, setting, status, string, trigger, ulong } from '../define.ts';
import type { Shape, Tunable } from '../types.ts';

type Entries = Record<string, Omit<Tunable, 'name'>>;

function settings(docs: Record<string, string>, shape: Shape = integer): Entries {
  return Object.fromEntries(Object.entries(docs).map(([name, doc]) => [name, setting(shape, doc)]));
}

/** It shows another file's value in coarser units, so that one is what gets put back. */
const coarse = (of: string, unit: string): Entries[string] => status(integer, `\`${of}\`, in ${unit}.`);

const PER_NAMESPACE = { namespace: 'net' } as const;
const IPV6 = { config: ['IPV6'], module: 'ipv6' };

const MULTIPATH = {
  fib_multipath_hash_fields: 'Bits for the fields of a packet that choose among equal routes, under policy 3.',
  fib_notify_on_flag_change:
    'Whether programs are told when hardware takes over a route (1), or only when that fails (2).',
};

const labelCache = (name: string): Record<string, string> => ({
  [`${name}_cache_enable`]: `Whether ${name.toUpperCase()} security labels are cached.`,
  [`${name}_cache_bucket_size`]: 'The most labels in one bucket of that cache.',
});

const neighbours: Entries = {
  ...settings({
    anycast_delay: 'The most hundredths of a second for which an answer for an anycast address waits.',
    interval_probe_time_ms: 'Milliseconds between the probes of a neighbour that the kernel keeps resolved.',
  }),
  base_reachable_time: coarse('base_reachable_time_ms', 'seconds'),
  retrans_time: coarse('retrans_time_ms', 'ticks'),
  unres_qlen: coarse('unres_qlen_bytes', 'packets'),
};

const flush = trigger(integer, 'Drops what is cached about routes.', { secret: true });
const forwardsMulticast = status(integer, 'Whether a multicast routing daemon uses the interface.');

export const netMinor: Tunable[] = [
  group('net.core')({
    ...settings({
      flow_limit_table_len: "The buckets in each new table that tells a CPU's large flows from its small ones.",
      high_order_alloc_disable: "Whether sockets' buffers are made of single pages.",
      mem_pcpu_rsv: "The pages of a protocol's memory that each CPU may hold back from the count.",
      qdisc_max_burst: 'The most packets that may wait to enter a queueing discipline.',
      warnings: 'Has no effect.',
    }),
    bpf_jit_limit: setting(ulong, "The bytes that unprivileged users' compiled BPF programs may take.", {
      secret: true,
    }),
    flow_limit_cpu_bitmap: setting(
      string(),
      'The CPUs that drop packets of large flows first when their backlog is long.',
    ),
    rps_default_mask: setting(string(), "The CPUs over which a new interface's incoming packets are spread.", {
      namespace: 'net',
    }),
  }),
  group(
    'net.core',
    PER_NAMESPACE,
  )(
    settings({
      bypass_prot_mem: "Whether new sockets are left out of their protocol's count of memory.",
      txq_reselection_ms: 'How often a busy connection may choose another queue to send on.',
      xfrm_acq_expires: "Seconds for which IPsec waits for a daemon's keys.",
      xfrm_aevent_etime: "Tenths of a second between reports of an IPsec state's counters.",
      xfrm_aevent_rseqth: 'The packets after which such a report is due.',
      xfrm_larval_drop: 'Whether packets are dropped while IPsec waits for keys.',
    }),
  ),
  group('net.ipv4')({
    ...settings({
      ...labelCache('cipso'),
      cipso_rbm_optfmt: "Whether CIPSO's category bitmaps are padded to a fixed size.",
      cipso_rbm_strictvalid: 'Whether CIPSO options are checked strictly.',
      fib_sync_mem: 'The bytes of deleted routes that may wait to be freed.',
      ipfrag_secret_interval: 'Has no effect.',
      tcp_rx_skb_cache: 'Whether each TCP socket keeps a buffer for its next packet in.',
      tcp_tx_skb_cache: 'Whether each TCP socket keeps a buffer for its next packet out.',
      'route.gc_elasticity': 'Has no effect.',
      'route.gc_interval': 'Has no effect.',
      'route.gc_min_interval_ms': 'Has no effect.',
      'route.gc_thresh': 'Has no effect.',
    }),
    'route.gc_min_interval': coarse('gc_min_interval_ms', 'seconds'),
    tcp_available_ulp: status(string(), 'The protocols, such as tls, that can be laid over a TCP socket.'),
  }),
  group(
    'net.ipv4',
    PER_NAMESPACE,
  )({
    ...settings({
      ...MULTIPATH,
      fib_multipath_hash_seed: 'The seed of that choice, or 0 for a random one.',
      icmp_errors_extension_mask: 'Bits for what ICMP errors tell about the interface.',
      ip_local_port_step_width: 'The longest step from a taken local port to the next one tried.',
      raw_l3mdev_accept: 'Whether an unbound raw socket gets the packets of every VRF.',
      tcp_backlog_ack_defer: "Whether one ACK answers a socket's whole backlog.",
      tcp_child_ehash_entries: "The size of a new namespace's own table of connections, or 0 to share one.",
      tcp_comp_sack_rtt_percent: 'The share of the round trip for which SACKs may be held back.',
      tcp_ecn_option: 'When the option of Accurate ECN is sent.',
      tcp_ecn_option_beacon: 'How often in a round trip it is sent at least.',
      tcp_pingpong_thresh: 'The replies after which a connection counts as interactive, and delays its ACKs.',
      tcp_plb_enabled: 'Whether a congested connection tries another path.',
      tcp_plb_cong_thresh: 'The 256ths of marked packets at which a round counts as congested.',
      tcp_plb_rehash_rounds: 'The congested rounds after which the path is changed.',
      tcp_plb_idle_rehash_rounds: 'The same, while no packet is under way.',
      tcp_plb_suspend_rto_sec: 'Seconds after a timeout in which the path stays.',
      tcp_rcvbuf_low_rtt: 'The round trip, in microseconds, below which receive buffers grow more slowly.',
      tcp_tso_rtt_log: 'How much larger offloaded segments get for near peers.',
      udp_child_hash_entries: "The size of a new namespace's own table of UDP sockets, or 0 to share one.",
      xfrm4_gc_thresh: 'The IPsec routes above which old ones are dropped.',
      'conf.*.igmpv2_unsolicited_report_interval': 'The most milliseconds before a report of IGMP 1 or 2 is repeated.',
      'conf.*.igmpv3_unsolicited_report_interval': 'The same for IGMP 3.',
      'conf.*.tag': "A number for the administrator's own use.",
    }),
    ...settings({ tcp_comp_sack_slack_ns: 'How late the timer of held-back SACKs may be.' }, ulong),
    tcp_ehash_entries: status(integer, 'The size of the table of connections; negative where it is shared.'),
    udp_hash_entries: status(integer, 'The size of the table of UDP sockets; negative where it is shared.'),
    'conf.*.mc_forwarding': forwardsMulticast,
    'route.flush': flush,
  }),
  group('net.ipv4.neigh.*', PER_NAMESPACE)(neighbours),
  group('net.ipv6.neigh.*', { ...IPV6, ...PER_NAMESPACE })(neighbours),
  group('net.ipv6', IPV6)(settings({ ...labelCache('calipso'), ip6frag_secret_interval: 'Has no effect.' })),
  group('net.ipv6', { ...IPV6, ...PER_NAMESPACE })({
    ...settings({
      ...MULTIPATH,
      fib_multipath_hash_policy: 'Which layers of a packet choose among equal routes.',
      flowlabel_consistency: 'Whether a flow label must be unique.',
      flowlabel_state_ranges: 'Whether the upper half of the flow labels is kept for automatic ones.',
      idgen_delay: 'Seconds before another stable address is tried after a clash.',
      idgen_retries: 'How many stable addresses are tried.',
      ioam6_id: "The node's number in IOAM traces.",
      max_dst_opts_length: 'The longest header of destination options that is taken.',
      max_hbh_length: 'The longest header of hop-by-hop options that is taken.',
      seg6_flowlabel: 'Segment routing gives the outer packet no flow label (-1), the inner one (0) or a new one (1).',
      xfrm6_gc_thresh: 'The IPsec routes above which old ones are dropped.',
      'icmp.error_anycast_as_unicast': 'Whether an error about a packet to an anycast address comes from that address.',
      'icmp.errors_extension_mask': 'Bits for what ICMP errors tell about the interface.',
      'route.gc_elasticity': 'How fast the age at which cached routes are dropped falls under pressure.',
      'route.gc_interval': 'Seconds between sweeps of the cached routes.',
      'route.gc_min_interval_ms': 'The least time between such sweeps.',
      'route.gc_timeout': 'Seconds from which that age starts.',
      'route.skip_notify_on_dev_down': 'Whether the routes of a link that goes down are removed without a message.',
    }),
    ...settings({ ioam6_id_wide: "The node's long number in IOAM traces." }, ulong),
    'route.gc_min_interval': coarse('gc_min_interval_ms', 'seconds'),
    'route.flush': flush,
  }),
  group('net.ipv6.conf.*', { ...IPV6, ...PER_NAMESPACE })({
    ...settings({
      accept_ra_min_lft: "The shortest lifetime that is taken from a router's advertisement.",
      accept_ra_rt_info_max_plen: 'The longest prefix of an advertised route that is taken.',
      accept_ra_rt_info_min_plen: 'The shortest prefix of an advertised route that is taken.',
      accept_untracked_na: "Whether a router notes a neighbour's advertisement that it has not asked for.",
      enhanced_dad: "Whether probes for a duplicate address carry a number that tells one's own.",
      force_tllao: 'Whether every answer to a neighbour carries the link address.',
      ioam6_enabled: 'Whether IOAM options are processed.',
      ioam6_id: "The interface's number in IOAM traces.",
      ioam6_id_wide: "The interface's long number in IOAM traces.",
      max_desync_factor: "The most seconds that are taken at random off a temporary address's life.",
      mldv1_unsolicited_report_interval: 'The most milliseconds before a report of MLD 1 is repeated.',
      mldv2_unsolicited_report_interval: 'The same for MLD 2.',
      ndisc_evict_nocarrier: 'Whether neighbours are forgotten when the carrier is lost.',
      ndisc_tclass: 'The traffic class of neighbour discovery.',
      optimistic_dad: 'Whether an address may be used while it is still probed for duplicates.',
      ra_honor_pio_life: "Whether a prefix's advertised lifetime is taken even if it is under two hours.",
      ra_honor_pio_pflag: 'Whether no address is formed from a prefix that is marked for delegation.',
      regen_max_retry: 'How many temporary addresses are tried.',
      regen_min_advance: 'The least seconds by which a new temporary address precedes the end of the old.',
      router_probe_interval: 'The least seconds between probes of a router.',
      router_solicitation_max_interval: 'The most seconds between calls for a router.',
      rpl_seg_enabled: "Whether RPL's source routes are taken.",
      seg6_enabled: 'Whether packets with a segment routing header are taken.',
      seg6_require_hmac: "That header's HMAC is ignored (-1), checked if present (0) or required (1).",
      suppress_frag_ndisc: 'Whether fragmented packets of neighbour discovery are dropped.',
      use_oif_addrs_only: "Whether a packet's source must be an address of the interface that it leaves by.",
      use_optimistic: 'Whether an address that is still probed counts as fit to be a source.',
    }),
    addr_gen_mode: setting(
      integer,
      'How addresses are formed: from the link address, not at all, by a secret or at random.',
      {
        moves: ['net.ipv6.conf.*.addr_gen_mode'],
      },
    ),
    force_forwarding: setting(integer, 'Whether this interface forwards, whatever `all` says.', {
      moves: ['net.ipv6.conf.*.force_forwarding'],
    }),
    mc_forwarding: forwardsMulticast,
  }),
].flat();
