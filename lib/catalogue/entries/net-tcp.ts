// The TCP and UDP settings of /proc/sys/net/ipv4, which hold for IPv6 too.
import { anywhere, atLeast, flag, group, integer, inVm, range, status, string, uint, ulong } from '../define.ts';
import type { Shape } from '../types.ts';
import { boundedSince, byte, lateFlag, own, seconds, shared, ticks, untried } from './net-words.ts';

const sizes: Shape = { type: 'list', refuses: { 0: [0n, -1n], 1: [0n, -1n], 2: [0n, -1n] } };
const someSizes = { trial: anywhere([8192, 100_000, 2_000_000]) };
const pages: Shape = { type: 'list', storage: 'unsigned long' };
const segmentBytes = range(48, 65_535);
const demux: Shape = { ...byte, formerly: { before: '5.13', min: -(2n ** 31n), max: 2n ** 32n - 1n } };
const percent = range(0, 1000);

const opening = {
  tcp_max_syn_backlog: own(
    integer,
    undefined,
    'How many half-open connections a listener keeps while cookies are off.',
  ),
  tcp_syncookies: own(byte, 1, 'SYN cookies are sent never (0), when the queue is full (1), or always (2).', {
    config: ['SYN_COOKIES'],
  }),
  tcp_abort_on_overflow: own(byte, 0, 'Whether a connection that finds the accept queue full is reset.'),
  tcp_migrate_req: own(flag, 0, "Whether a closed listener's connections go to another on the same port.", {
    since: '5.14',
  }),
  tcp_syn_retries: own(range(1, 127), 6, 'How often a SYN is sent again.', { promised: true }),
  tcp_syn_linear_timeouts: own(
    range(0, 127),
    4,
    'How many more SYNs are sent, before their timeouts begin to double.',
    {
      since: '6.5',
    },
  ),
  tcp_synack_retries: own(byte, 5, 'How often a SYN-ACK is sent again.'),
  tcp_sack: own(byte, 1, 'Whether selective acknowledgements are offered and accepted.'),
  tcp_timestamps: own(byte, 1, 'Timestamps are off (0), on with a random offset (1), or on without (2).'),
  tcp_window_scaling: own(byte, 1, 'Whether window scaling is offered and accepted.'),
  tcp_ecn: own(
    boundedSince('7.3', range(0, 5)),
    2,
    'ECN is off (0), asked for and accepted (1), or only accepted (2). From Linux 6.18, 3 to 5 are accurate ECN.',
    { trial: anywhere([0, 1, 2]) },
  ),
  tcp_ecn_fallback: own(lateFlag, 1, 'Whether a SYN that is sent again stops asking for ECN.', { since: '4.2' }),
  tcp_fastopen: own(
    integer,
    1,
    'Bits for data in a SYN: client 1, server 2, no cookie 4 and 0x200, all listeners 0x400.',
  ),
  tcp_fastopen_blackhole_timeout_sec: own(atLeast(0), undefined, 'Seconds without fast open once a path has lost it.', {
    since: '4.12',
  }),
  tcp_fwmark_accept: own(byte, 0, 'Whether an accepted socket takes the mark of its SYN.', { since: '3.16' }),
  tcp_reflect_tos: own(flag, 0, 'Whether an accepted socket takes the DSCP of its SYN.', { since: '5.10' }),
  tcp_l3mdev_accept: own(flag, 0, 'Whether a listener outside any VRF serves them all.', {
    config: ['NET_L3_MASTER_DEV'],
  }),
};

const closing = {
  tcp_keepalive_time: seconds(7200, 'Idle seconds before the first keepalive probe.'),
  tcp_keepalive_intvl: seconds(75, 'Seconds between keepalive probes.'),
  tcp_keepalive_probes: own(byte, 9, 'How many unanswered keepalive probes end a connection.'),
  tcp_retries1: own(byte, 3, 'After how many timeouts the route and the path MTU come under suspicion.'),
  tcp_retries2: own(byte, 15, 'How many timeouts, counted as if from the least one, end a connection.'),
  tcp_orphan_retries: own(byte, 0, 'The same for a socket that is closed; 0 stands for 8.'),
  tcp_fin_timeout: seconds(60, "Seconds for which a closed socket waits for its peer's FIN."),
  tcp_max_orphans: shared(integer, 'How many closed sockets may still be sending; further ones are reset.', {
    tighter: 'lower',
  }),
  tcp_max_tw_buckets: own(integer, undefined, 'How many sockets may be in TIME_WAIT; further ones skip it.'),
  tcp_tw_reuse: own(
    range(0, 2),
    2,
    'A connect may take a port in TIME_WAIT never (0), always (1), or on loopback (2).',
  ),
  tcp_tw_reuse_delay: own(range(1, 60_000), 1000, 'Milliseconds in TIME_WAIT before such a port may be taken.', {
    since: '6.14',
  }),
  tcp_rfc1337: own(byte, 0, 'Whether a socket in TIME_WAIT ignores a reset.'),
};

const buffers = {
  tcp_rmem: own(sizes, undefined, "The least, first and greatest size of a TCP socket's receive buffer.", someSizes),
  tcp_wmem: own(sizes, undefined, "The least, first and greatest size of a TCP socket's send buffer.", someSizes),
  tcp_mem: shared(pages, 'The pages of all TCP sockets at which pressure ends, begins, and memory is refused.'),
  udp_mem: shared(pages, 'The same three marks for all UDP sockets.'),
  udp_rmem_min: own(atLeast(1), undefined, 'The bytes that a UDP socket may queue even under pressure.'),
  udp_wmem_min: own(atLeast(1), undefined, 'Has no effect: UDP does not account for what it sends.'),
  udp_l3mdev_accept: own(flag, 0, 'Whether a UDP socket outside any VRF serves them all.', {
    config: ['NET_L3_MASTER_DEV'],
  }),
  tcp_moderate_rcvbuf: own(byte, 1, 'Whether a receive buffer grows to fit the flow.'),
  tcp_adv_win_scale: own(range(-31, 31), 1, 'Which part of a receive buffer is window. No effect from Linux 6.6.'),
  tcp_app_win: own(boundedSince('6.3', range(0, 31)), 31, 'The window, shifted by this, is kept for the program.'),
  tcp_workaround_signed_windows: own(byte, 0, 'Whether an unscaled window stays below 32768.'),
  tcp_shrink_window: own(flag, 0, 'Whether a scaled window may shrink to hold the buffer to its size.', {
    since: '6.5',
  }),
  tcp_notsent_lowat: own(uint, 2 ** 32 - 1, 'A socket takes no more data while this many bytes are still unsent.', {
    since: '3.12',
  }),
  tcp_limit_output_bytes: own(integer, undefined, "The most bytes of one socket in an interface's queues."),
  tcp_autocorking: own(flag, 1, 'Whether small writes are joined while an earlier one is still queued.', {
    since: '3.14',
  }),
};

const sending = {
  tcp_congestion_control: own(string(), undefined, 'The congestion control of new sockets.', untried),
  tcp_allowed_congestion_control: shared(string(), 'Those that a user may choose.', untried),
  tcp_available_congestion_control: status(string(), 'The congestion controls that are loaded.'),
  tcp_slow_start_after_idle: own(byte, 1, 'Whether the congestion window shrinks while a connection is idle.'),
  tcp_no_metrics_save: own(byte, 0, 'Whether what a connection has learnt of its path is forgotten at its end.'),
  tcp_no_ssthresh_metrics_save: own(flag, 1, 'The same for the threshold of slow start alone.', { since: '5.6' }),
  tcp_pacing_ss_ratio: own(percent, 200, 'The pacing rate in slow start, in percent of the present rate.'),
  tcp_pacing_ca_ratio: own(percent, 120, 'The pacing rate after slow start, in percent of the present rate.'),
  tcp_min_tso_segs: own(boundedSince('5.13', range(1, 255)), 2, 'The fewest segments in one offloaded frame.'),
  tcp_tso_win_divisor: own(byte, 3, 'One offloaded frame waits for no more than the window divided by this.'),
  tcp_mtu_probing: own(byte, 0, 'TCP probes for the path MTU never (0), after a black hole (1), or always (2).'),
  tcp_base_mss: own(integer, 1024, 'The segment size from which probing starts.'),
  tcp_mtu_probe_floor: own(segmentBytes, 48, 'The least segment size to which probing falls.', { since: '5.4' }),
  tcp_min_snd_mss: own(segmentBytes, 48, 'The least segment size, whatever the peer asks for.', { since: '5.2' }),
  tcp_probe_threshold: own(integer, 8, 'Probing stops when the range to search is this many bytes.', { since: '4.1' }),
  tcp_probe_interval: own(uint, 600, 'Seconds before probing begins again.', {
    since: '4.1',
    trial: anywhere([1, 600]),
  }),
  tcp_min_rtt_wlen: own(range(0, 86_400), 300, 'Seconds over which the least round trip is remembered.', {
    since: '4.4',
  }),
  tcp_rto_min_us: own(atLeast(1), 200_000, 'The least retransmission timeout, in microseconds.', { since: '6.11' }),
  tcp_rto_max_ms: own(range(1000, 120_000), 120_000, 'The greatest one, in milliseconds.', { since: '6.15' }),
};

const recovery = {
  tcp_reordering: own(
    boundedSince('7.3', atLeast(1)),
    3,
    'How many segments may overtake one before it counts as lost.',
    {
      trial: anywhere([1, 300]),
    },
  ),
  tcp_max_reordering: own(boundedSince('7.3', atLeast(1)), 300, 'How far that number may grow.', { since: '3.19' }),
  tcp_dsack: own(byte, 1, 'Whether a segment that came twice is reported in a SACK block.'),
  tcp_early_retrans: own(range(0, 4), 3, 'With 3 or 4, a probe goes out before the timeout when the tail is lost.'),
  tcp_recovery: own(byte, 1, 'Bits for the detection of losses by time.', { since: '4.4' }),
  tcp_frto: own(byte, 2, 'Whether a needless timeout is noticed and undone.'),
  tcp_retrans_collapse: own(byte, 1, 'Whether small segments are joined when they are sent again.'),
  tcp_thin_linear_timeouts: own(byte, 0, 'Whether the first timeouts of a thin stream stay the same length.'),
  tcp_comp_sack_nr: own(range(0, 255), 44, 'How many SACKs in a row may be merged into one.', { since: '4.18' }),
  tcp_comp_sack_delay_ns: own(ulong, 1_000_000, 'Nanoseconds for which such a SACK may wait.', { since: '4.18' }),
  tcp_challenge_ack_limit: own(integer, undefined, 'About how many challenge ACKs may be sent in a second.'),
  tcp_invalid_ratelimit: ticks(500, "Milliseconds between one socket's answers to invalid segments.", { since: '4.0' }),
  tcp_stdurg: own(byte, 0, 'Whether the urgent pointer names the urgent byte, and not the one after it.'),
  tcp_early_demux: own(demux, 1, "Whether a segment's socket is looked up before its route.", { since: '4.12' }),
  udp_early_demux: own(demux, 1, "Whether a datagram's socket is looked up before its route.", { since: '4.12' }),
  tcp_fack: own(byte, 0, 'Has no effect.'),
  tcp_low_latency: shared(integer, 'Has no effect.', { trial: inVm([0, 1]) }),
};

export const netTcp = group('net.ipv4', { config: ['INET'] })({
  ...opening,
  ...closing,
  ...buffers,
  ...sending,
  ...recovery,
});
