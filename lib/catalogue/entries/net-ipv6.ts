// /proc/sys/net/ipv6, but for neighbours.
import { anywhere, atLeast, group, integer, range, status, string, ulong } from '../define.ts';
import type { Combination } from '../types.ts';
import { byte, own, seconds, shared, ticks, untried } from './net-words.ts';

const ipv6 = { config: ['IPV6'], module: 'ipv6' };

const ip = group(
  'net.ipv6',
  ipv6,
)({
  bindv6only: own(byte, 0, 'The IPV6_V6ONLY of a new socket: whether it leaves IPv4 alone.'),
  ip_nonlocal_bind: own(byte, 0, "Whether a socket may bind to an address that is not the machine's.", {
    since: '4.3',
  }),
  auto_flowlabels: own(
    range(0, 3),
    1,
    'Flows get a label never (0), unless they opt out (1), if they opt in (2), or always (3).',
  ),
  flowlabel_reflect: own(range(0, 7), 0, "Bits for replies that keep their request's label: TCP 1, resets 2, pings 4."),
  fwmark_reflect: own(byte, 0, 'Whether a reply without a socket takes the mark of what it answers.', {
    since: '3.16',
  }),
  anycast_src_echo_reply: own(byte, 0, 'Whether a ping to an anycast address is answered from it.', { since: '3.14' }),
  max_dst_opts_number: own(integer, 8, 'How many destination options a packet may have.', { since: '4.15' }),
  max_hbh_opts_number: own(integer, 8, 'How many hop-by-hop options a packet may have.', { since: '4.15' }),
  mld_max_msf: shared(integer, "How many sources one socket's filter for a group may list."),
  mld_qrv: shared(atLeast(1), 'How often a change of membership is reported.'),
  ip6frag_high_thresh: own(ulong, 4_194_304, 'The bytes of waiting fragments above which new datagrams are dropped.', {
    trial: anywhere([3_145_728, 2 ** 40], [3_145_727]),
  }),
  ip6frag_low_thresh: own(ulong, 3_145_728, 'Only bounds net.ipv6.ip6frag_high_thresh from below.', {
    trial: anywhere([0, 4_194_304], [4_194_305]),
  }),
  ip6frag_time: seconds(60, 'Seconds for which fragments wait for the rest of their datagram.'),
  'icmp.echo_ignore_all': own(byte, 0, 'Whether pings go unanswered.', { since: '4.19' }),
  'icmp.echo_ignore_multicast': own(byte, 0, 'Whether multicast pings go unanswered.', { since: '5.2' }),
  'icmp.echo_ignore_anycast': own(byte, 0, 'Whether anycast pings go unanswered.', { since: '5.2' }),
  'icmp.ratelimit': ticks(undefined, 'Milliseconds between limited ICMPv6 messages to one host, after a burst of six.'),
  'icmp.ratemask': own(string(), '0-1,3-127', 'The ICMPv6 types that are limited.', { since: '5.2', ...untried }),
  'route.max_size': own(integer, undefined, 'How many cached routes there may be. No effect from Linux 6.3.'),
  'route.gc_thresh': own(integer, 1024, 'How many cached routes there may be before old ones are dropped.'),
  'route.mtu_expires': seconds(600, 'Seconds for which a path MTU is remembered.'),
  'route.min_adv_mss': own(integer, 1220, 'The least segment size that a SYN offers.'),
});

/** The value is that of `default`. */
const each = (combines: Combination | undefined, initial: number | undefined, doc: string): ReturnType<typeof own> =>
  own(integer, initial, doc, { combines });

/** For a switch that `all` sets on every interface, and whose handler keeps no value but 0 and 1 for sure. */
const copied = (name: string, initial: number | undefined, doc: string): ReturnType<typeof own> =>
  own(integer, initial, doc, { combines: 'copied', moves: [`net.ipv6.conf.*.${name}`], trial: anywhere([0, 1]) });

const conf = group(
  'net.ipv6.conf.*',
  ipv6,
)({
  disable_ipv6: copied(
    'disable_ipv6',
    undefined,
    'Turns IPv6 off. Turning it on again brings back no address that was set by hand.',
  ),
  forwarding: copied('forwarding', 0, 'Whether an interface acts as a router. Only `all` makes packets be routed.'),
  ignore_routes_with_linkdown: copied(
    'ignore_routes_with_linkdown',
    0,
    'Whether routes without carrier are passed over.',
  ),
  hop_limit: own(range(1, 255), 64, 'The hop limit that outgoing packets start with.', { combines: 'own' }),
  mtu: status(atLeast(1280), 'The MTU for IPv6, which follows the link and its routers.', { namespace: 'net' }),
  accept_ra: each('own', 1, 'Router advertisements are heeded never (0), unless it routes (1), or always (2).'),
  accept_ra_defrtr: each('own', 1, 'Whether an advertisement gives a default route.'),
  accept_ra_pinfo: each('own', 1, "Whether an advertisement's prefixes count."),
  accept_ra_mtu: each('own', 1, "Whether an advertisement's MTU counts."),
  accept_ra_rtr_pref: {
    ...each('own', 1, "Whether an advertisement's preference counts."),
    config: ['IPV6_ROUTER_PREF'],
  },
  accept_ra_min_hop_limit: each('own', 1, 'The least hop limit that is taken from an advertisement.'),
  accept_ra_from_local: each('own', 0, "Whether an advertisement may come from one of the machine's own addresses."),
  ra_defrtr_metric: own(
    { ...atLeast(1), storage: 'unsigned int' },
    1024,
    'The metric of an advertised default route.',
    {
      combines: 'own',
      since: '5.12',
    },
  ),
  autoconf: each('own', undefined, 'Whether an advertised prefix gives an address.'),
  max_addresses: each('own', 16, 'With this many addresses an interface takes none from a prefix; 0 is no limit.'),
  use_tempaddr: each(
    'own',
    undefined,
    'Temporary addresses are not made (0 or less), made (1), or also preferred (2).',
  ),
  temp_valid_lft: each('own', undefined, 'Seconds for which a temporary address is valid.'),
  temp_prefered_lft: each('own', 86_400, 'Seconds for which a temporary address is preferred.'),
  accept_redirects: each('own', 1, 'Whether ICMPv6 redirects change routes.'),
  accept_source_route: each(undefined, 0, 'Below 0, for `all` or the interface, no routing header is taken.'),
  accept_dad: each(
    'larger',
    1,
    'Addresses are checked for duplicates never (0), or first (1); with 2 one disables IPv6.',
  ),
  dad_transmits: each('own', 1, 'How many probes that check sends.'),
  router_solicitations: own(atLeast(-1), -1, 'How often routers are asked for; -1 is until one answers.', {
    combines: 'own',
  }),
  router_solicitation_delay: seconds(1, 'The most seconds before the first probe or solicitation.'),
  router_solicitation_interval: seconds(4, 'Seconds between the first solicitations.'),
  keep_addr_on_down: each(
    undefined,
    0,
    'Above 0, set addresses outlive a link going down. `all` decides unless it is 0.',
  ),
  proxy_ndp: each(undefined, 0, 'Whether a router answers for the neighbours that it is told to stand in for.'),
  ndisc_notify: each('either', 0, 'Whether neighbours are told when the link comes up or its address changes.'),
  drop_unsolicited_na: each('own', 0, 'Whether neighbour advertisements that nobody asked for are dropped.'),
  drop_unicast_in_l2_multicast: each('own', 0, 'Whether a unicast packet in a multicast frame is dropped.'),
  force_mld_version: each(undefined, 0, 'Holds MLD to version 1 or 2. `all` decides unless it is 0.'),
  disable_policy: each(undefined, 0, 'Whether IPsec policy is left unchecked.'),
});

export const netIpv6 = [ip, conf].flat();
