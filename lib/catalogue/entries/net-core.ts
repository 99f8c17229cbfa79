// /proc/sys/net/core, unix and netfilter.
import { atLeast, flag, group, INT_MAX, integer, inVm, only, range, status, string, unsigned } from '../define.ts';
import { boundedSince, byte, globalBefore, inSeconds, own, seconds, shared, untried } from './net-words.ts';

/** The least size is a little above these 2048 bytes, by a sum that depends on the build. */
const bufferBytes = atLeast(2048);
const buffer = { trial: inVm([65_536, INT_MAX]), tighter: 'lower' } as const;
const weight = boundedSince('6.14', atLeast(1));
const jit = { config: ['BPF_JIT'], capability: 'CAP_SYS_ADMIN' as const, ...untried };
const busy = { config: ['NET_RX_BUSY_POLL'], since: '3.11' };

const core = group('net.core', { config: ['NET'] })({
  somaxconn: own(range(0, INT_MAX), 4096, 'The most connections that may wait for a listening socket to accept them.', {
    tighter: 'lower',
  }),
  rmem_default: shared(bufferBytes, 'The receive buffer of a new socket other than TCP, in bytes.', buffer),
  wmem_default: shared(bufferBytes, 'The send buffer of a new socket other than TCP, in bytes.', buffer),
  rmem_max: shared(bufferBytes, 'The most bytes that SO_RCVBUF may ask for; the kernel then doubles them.', buffer),
  wmem_max: shared(bufferBytes, 'The most bytes that SO_SNDBUF may ask for; the kernel then doubles them.', buffer),
  optmem_max: globalBefore(
    '6.8',
    own(
      boundedSince('7.3', unsigned),
      undefined,
      "The bytes that a socket's filters, memberships and control messages may take.",
      { tighter: 'lower' },
    ),
  ),
  netdev_max_backlog: shared(integer, 'How many received packets may wait for one CPU before more are dropped.', {
    trial: inVm([1000, 65_536]),
    tighter: 'lower',
  }),
  netdev_budget: shared(integer, 'How many packets one round of polling may take from all interfaces.'),
  netdev_budget_usecs: shared(unsigned, 'How many microseconds one round of polling may last: two ticks or more.', {
    since: '4.12',
    trial: inVm([20_000, INT_MAX]),
  }),
  netdev_tstamp_prequeue: shared(integer, 'Whether a received packet is stamped before it is queued, or after.'),
  netdev_unregister_timeout_secs: shared(range(1, 3600), 'Seconds between warnings of an interface that will not go.', {
    since: '5.13',
  }),
  dev_weight: shared(weight, 'How many packets one turn may take from the backlog or a queueing discipline.'),
  dev_weight_rx_bias: shared(weight, 'Multiplies net.core.dev_weight for receiving.', { since: '4.11' }),
  dev_weight_tx_bias: shared(weight, 'Multiplies net.core.dev_weight for sending.', { since: '4.11' }),
  gro_normal_batch: shared(atLeast(1), 'How many packets GRO gathers before it hands them on.', { since: '5.4' }),
  max_skb_frags: shared(atLeast(1), 'The most page fragments in one TCP buffer; the build sets the upper bound.', {
    since: '4.5',
    trial: inVm([1, 16]),
  }),
  skb_defer_max: shared(unsigned, 'How many buffers may wait to be freed by the CPU that made them.', {
    since: '5.19',
    trial: only([64, 128]),
  }),
  busy_poll: shared(unsigned, 'Microseconds for which poll and select spin on a device queue.', busy),
  busy_read: shared(unsigned, 'The SO_BUSY_POLL of a new socket: microseconds for which a read spins.', busy),
  default_qdisc: shared(string(), 'The queueing discipline that an interface gets when it first comes up.', {
    config: ['NET_SCHED'],
    since: '3.12',
    ...untried,
  }),
  message_cost: shared(integer, 'The seconds within which net.core.message_burst warnings may be logged.', {
    trial: inSeconds('vm'),
  }),
  message_burst: shared(integer, 'How many warnings the network code may log in a row.'),
  tstamp_allow_data: globalBefore(
    '6.13',
    own(flag, undefined, "Whether a user's transmit timestamps may carry the packet.", { since: '4.0' }),
  ),
  devconf_inherit_init_net: shared(
    range(0, 3),
    "Whose `all` and `default` a new namespace gets: the machine's for IPv4 (0) or for both families (1), the built-in ones (2), or its maker's (3).",
    { since: '5.1' },
  ),
  fb_tunnels_only_for_init_net: shared(
    range(0, 2),
    'Fallback tunnels such as tunl0 are made in every namespace (0), only the first (1), or none (2).',
    { since: '4.17' },
  ),
  txrehash: own(flag, 1, 'The SO_TXREHASH of a new socket: whether a timeout picks a new transmit hash.', {
    since: '5.18',
  }),
  rps_sock_flow_entries: shared(unsigned, 'The size of the table that steers flows to CPUs, rounded up.', {
    config: ['RPS'],
    ...untried,
  }),
  bpf_jit_enable: shared(range(0, 2), 'Whether BPF programs are compiled. A build may fix it at 1.', jit),
  bpf_jit_harden: shared(range(0, 2), 'Constants in compiled BPF are blinded for no one (0), users (1), or all (2).', {
    ...jit,
    secret: true,
  }),
  bpf_jit_kallsyms: shared(flag, 'Whether compiled BPF programs show in /proc/kallsyms.', { ...jit, secret: true }),
});

const unix = group('net.unix', { config: ['UNIX'] })({
  max_dgram_qlen: own(boundedSince('7.3', unsigned), 10, 'A new datagram socket queues one message more than this.', {
    tighter: 'lower',
  }),
});

const tracking = { config: ['NF_CONNTRACK'], module: 'nf_conntrack' };
const mostTracked = boundedSince('7.3', atLeast(1));
const capacity = { trial: inVm([1, 1_000_000]), tighter: 'lower but 0' } as const;
const remembered = (what: string): string => `Seconds for which ${what} is remembered.`;

const netfilter = group(
  'net.netfilter',
  tracking,
)({
  nf_conntrack_max: shared(mostTracked, 'How many connections each namespace may have tracked.', {
    ...capacity,
    alias: 'net.nf_conntrack_max',
  }),
  nf_conntrack_buckets: shared(atLeast(1), 'The size of the table of connections, rounded up to whole pages.', untried),
  nf_conntrack_expect_max: shared(mostTracked, 'How many connections helpers may expect.'),
  nf_conntrack_count: status(integer, 'How many connections are tracked.', { namespace: 'net' }),
  nf_conntrack_acct: own(flag, undefined, 'Whether a new connection counts its packets and bytes.'),
  nf_conntrack_checksum: own(flag, 1, 'Whether a packet with a wrong checksum is left untracked.'),
  nf_conntrack_tcp_loose: own(flag, 1, 'Whether a TCP connection is picked up without its handshake.'),
  nf_conntrack_tcp_be_liberal: own(flag, 0, 'Whether TCP segments outside the window still count as valid.'),
  nf_conntrack_tcp_max_retrans: own(byte, 3, 'How many unanswered retransmissions shorten the timeout.'),
  nf_conntrack_generic_timeout: seconds(600, remembered('a flow of an unknown protocol')),
  nf_conntrack_icmp_timeout: seconds(30, remembered('an ICMP request')),
  nf_conntrack_udp_timeout: seconds(30, remembered('a UDP flow')),
  nf_conntrack_udp_timeout_stream: seconds(120, remembered('a UDP flow that goes both ways')),
  nf_conntrack_tcp_timeout_syn_sent: seconds(120, remembered('an unanswered SYN')),
  nf_conntrack_tcp_timeout_syn_recv: seconds(60, remembered('an answered SYN')),
  nf_conntrack_tcp_timeout_established: seconds(432_000, remembered('an idle TCP connection')),
  nf_conntrack_tcp_timeout_fin_wait: seconds(120, remembered('a TCP connection after its first FIN')),
  nf_conntrack_tcp_timeout_close_wait: seconds(60, remembered('a half-closed TCP connection')),
  nf_conntrack_tcp_timeout_last_ack: seconds(30, remembered('a TCP connection after its second FIN')),
  nf_conntrack_tcp_timeout_time_wait: seconds(120, remembered('a closed TCP connection')),
  nf_conntrack_tcp_timeout_close: seconds(10, remembered('a TCP connection that was reset')),
});

const oldName = group(
  'net',
  tracking,
)({
  nf_conntrack_max: shared(mostTracked, 'The older name of net.netfilter.nf_conntrack_max.', {
    ...capacity,
    alias: 'net.netfilter.nf_conntrack_max',
  }),
});

export const netCore = [core, unix, netfilter, oldName].flat();
