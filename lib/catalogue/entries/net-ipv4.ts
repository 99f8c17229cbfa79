// /proc/sys/net/ipv4, but for TCP, UDP and neighbours.
import { anywhere, atLeast, flag, group, integer, range, string, ulong, unsigned } from '../define.ts';
import type { Combination, Shape } from '../types.ts';
import { byte, globalBefore, inSeconds, lateFlag, own, seconds, shared, ticks, untried } from './net-words.ts';

const routing = {
  moves: ['net.ipv4.conf.*.forwarding', 'net.ipv4.conf.all.accept_redirects'],
  trial: anywhere([0, 1]),
};
const ports: Shape = { type: 'list', refuses: { 0: [0n, 1023n, 65_536n], 1: [0n, 1024n, 65_536n] } };
const groups: Shape = { type: 'list', storage: 'unsigned int', refuses: { 0: [2n ** 32n - 1n], 1: [2n ** 32n - 1n] } };
const multipath = { config: ['IP_ROUTE_MULTIPATH'] };

const ip = group('net.ipv4', { config: ['INET'] })({
  ip_default_ttl: own(range(1, 255), 64, 'The time to live that outgoing packets start with.', { promised: true }),
  ip_forward: own(integer, 0, 'Whether packets are routed between interfaces: the `all` of their switches.', routing),
  ip_forward_use_pmtu: own(byte, 0, 'Whether a path MTU that was learnt holds for routed packets too.'),
  ip_forward_update_priority: own(flag, 1, "Whether a routed packet's priority follows its TOS.", { since: '4.19' }),
  ip_no_pmtu_disc: own(byte, 0, 'With 1 to 3, new sockets leave DF clear, and ever fewer reports of an MTU count.'),
  ip_nonlocal_bind: own(byte, 0, "Whether a socket may bind to an address that is not the machine's."),
  ip_local_port_range: own(ports, '32768\t60999', 'The first and last port that the kernel chooses by itself.', {
    trial: anywhere([1024, 65_535]),
  }),
  ip_local_reserved_ports: own(
    string(),
    '',
    'Ports and ranges, such as `80,8000-8010`, that it never chooses.',
    untried,
  ),
  ip_unprivileged_port_start: own(
    range(0, 65_535),
    1024,
    'The first port that needs no CAP_NET_BIND_SERVICE. It cannot lie above the first local port.',
    { since: '4.11', trial: anywhere([0, 32_768], [32_769]) },
  ),
  ip_autobind_reuse: own(flag, 0, 'Whether a bind to port 0 may share a port once all are taken.', { since: '5.7' }),
  ip_dynaddr: own(byte, 0, 'Whether a connect takes a new source address when its own has gone.'),
  ip_early_demux: own(byte, 1, "Whether a packet's socket is looked up before its route.", { since: '3.6' }),
  fwmark_reflect: own(byte, 0, 'Whether a reply without a socket takes the mark of what it answers.', {
    since: '3.16',
  }),
  ping_group_range: own(groups, '1\t0', 'The first and last group that may open ICMP datagram sockets.', {
    trial: anywhere([0, 2 ** 32 - 2]),
  }),
  nexthop_compat_mode: own(flag, 1, 'Whether routes that use a nexthop object spell it out.', { since: '5.8' }),
  fib_multipath_hash_policy: own(range(0, 3), 0, 'A path is chosen by addresses (0), with ports (1), or otherwise.', {
    ...multipath,
    trial: anywhere([0, 1, 2]),
  }),
  fib_multipath_use_neigh: own(flag, 0, 'Whether a path whose neighbour is dead is passed over.', multipath),

  icmp_echo_ignore_all: own(lateFlag, 0, 'Whether pings go unanswered.'),
  icmp_echo_ignore_broadcasts: own(lateFlag, 1, 'Whether broadcast and multicast pings and timestamps go unanswered.'),
  icmp_echo_enable_probe: own(flag, 0, 'Whether the extended echo of RFC 8335 is answered.', { since: '5.13' }),
  icmp_ignore_bogus_error_responses: own(lateFlag, 1, 'Whether an error about a broadcast is left out of the log.'),
  icmp_errors_use_inbound_ifaddr: own(
    lateFlag,
    0,
    'Whether an error comes from the interface that the packet came in by.',
  ),
  icmp_ratelimit: ticks(1000, 'Milliseconds between limited ICMP messages to one host, after a burst of six.'),
  icmp_ratemask: own(integer, 6168, 'A bit for each ICMP type that is limited.'),
  icmp_msgs_per_sec: globalBefore('6.12', own(unsigned, undefined, 'Limited ICMP messages in a second, to all hosts.')),
  icmp_msgs_burst: globalBefore('6.12', own(unsigned, undefined, 'How many of those may go at once.')),

  igmp_max_memberships: own(integer, 20, 'How many multicast groups one socket may join.'),
  igmp_max_msf: own(integer, 10, "How many sources one socket's filter for a group may list."),
  igmp_qrv: own(atLeast(1), 2, 'How often a change of membership is reported.', { config: ['IP_MULTICAST'] }),
  igmp_link_local_mcast_reports: own(byte, 1, 'Whether groups in 224.0.0.0/24 are reported.', { since: '4.3' }),

  ipfrag_high_thresh: own(ulong, 4_194_304, 'The bytes of waiting fragments above which new datagrams are dropped.', {
    trial: anywhere([3_145_728, 2 ** 40], [3_145_727]),
  }),
  ipfrag_low_thresh: own(ulong, 3_145_728, 'Only bounds net.ipv4.ipfrag_high_thresh from below.', {
    trial: anywhere([0, 4_194_304], [4_194_305]),
  }),
  ipfrag_time: seconds(30, 'Seconds for which fragments wait for the rest of their datagram.'),
  ipfrag_max_dist: own(unsigned, 64, "How many of a host's other fragments may come between two of one datagram."),

  inet_peer_threshold: shared(integer, 'How many hosts are remembered before they are forgotten at once.'),
  inet_peer_minttl: shared(integer, 'The least seconds for which a host is remembered.', { trial: inSeconds('vm') }),
  inet_peer_maxttl: shared(integer, 'The most seconds for which a host is remembered.', { trial: inSeconds('vm') }),

  'route.min_pmtu': globalBefore('5.17', own(atLeast(68), 552, 'The least path MTU that is believed.')),
  'route.mtu_expires': globalBefore('5.17', seconds(600, 'Seconds for which a path MTU is remembered.')),
  'route.min_adv_mss': globalBefore('5.18', own(integer, 256, 'The least segment size that a SYN offers.')),
  'route.redirect_number': shared(integer, 'How many redirects a host gets before it counts as deaf to them.'),
  'route.redirect_load': shared(integer, 'Ticks between redirects to one host, doubled with each.'),
  'route.redirect_silence': shared(integer, 'Ticks without a redirect after which that count begins anew.'),
  'route.error_cost': shared(integer, 'Ticks between errors to one host about packets that have no route.'),
  'route.error_burst': shared(integer, 'How many such ticks a host may save up.'),
  'route.gc_timeout': shared(integer, 'Seconds for which a redirect is followed.', { trial: inSeconds('vm') }),
  'route.max_size': shared(integer, 'Has no effect since the route cache went.'),
});

/** The value is that of `default`. */
const each = (combines: Combination | undefined, initial: number, doc: string): ReturnType<typeof own> =>
  own(integer, initial, doc, { combines });

const conf = group('net.ipv4.conf.*', { config: ['INET'] })({
  forwarding: { ...each('copied', 0, 'Whether packets that arrive on an interface may be routed on.'), ...routing },
  bc_forwarding: {
    ...each('both', 0, "Whether a packet to another link's broadcast address is routed."),
    since: '4.19',
  },
  accept_redirects: each(
    'either',
    1,
    'Whether ICMP redirects change routes. On an interface that routes, it takes both.',
  ),
  secure_redirects: each('either', 1, 'Without shared media, whether a redirect must name a default gateway.'),
  send_redirects: each('either', 1, 'Whether a host is told of a better gateway on its own link.'),
  shared_media: each('either', 1, 'Whether redirects may cross the subnets of one link.'),
  rp_filter: each(
    'larger',
    0,
    "A packet's source is not checked (0), must be routed through the same interface (1), or through any (2).",
  ),
  accept_source_route: each('both', 1, 'Whether packets with a source route are taken.'),
  accept_local: each('either', 0, "Whether a packet may come in from one of the machine's own addresses."),
  route_localnet: each('either', 0, 'Whether 127.0.0.0/8 may be used on the interface.'),
  src_valid_mark: each('either', 0, "Whether a packet's mark counts in the check of its source."),
  log_martians: each('either', 0, 'Whether packets with impossible addresses are logged.'),
  promote_secondaries: each('either', 0, 'Whether a second address of a subnet outlives the first.'),
  ignore_routes_with_linkdown: each('either', 0, 'Whether routes through a link without carrier are passed over.'),
  drop_unicast_in_l2_multicast: each('either', 0, 'Whether a unicast packet in a broadcast frame is dropped.'),
  proxy_arp: each('either', 0, 'Whether ARP is answered for hosts that are routed through another interface.'),
  proxy_arp_pvlan: each('either', 0, 'Whether ARP is answered for hosts that are routed through the same one.'),
  medium_id: each('own', 0, 'Interfaces with the same number above 0 do not answer ARP for each other.'),
  arp_filter: each('either', 0, 'Whether ARP is answered only where the asker is routed through that interface.'),
  arp_ignore: each(
    'larger',
    0,
    "ARP is answered for any address (0), the interface's (1), those for its subnet (2), all but host scope (3), or none (8).",
  ),
  arp_announce: each(
    'larger',
    0,
    "An ARP request names the packet's source (0), one in the subnet (1), or the best (2).",
  ),
  arp_accept: each('larger', 0, 'Gratuitous ARP makes no new neighbour (0), any (1), or one in the subnet (2).'),
  arp_notify: each('larger', 0, 'Whether gratuitous ARP is sent when the link comes up or its address changes.'),
  arp_evict_nocarrier: { ...each('both', 1, 'Whether neighbours are forgotten when the carrier goes.'), since: '5.16' },
  drop_gratuitous_arp: each('either', 0, 'Whether gratuitous ARP is dropped.'),
  force_igmp_version: each(undefined, 0, 'Holds IGMP to version 1 or 2, if either `all` or the interface does.'),
  bootp_relay: each('both', 0, 'Has no effect.'),
  disable_policy: each(undefined, 0, 'Whether IPsec policy is left unchecked.'),
  disable_xfrm: each(undefined, 0, 'Whether IPsec is left unapplied.'),
});

export const netIpv4 = [ip, conf].flat();
