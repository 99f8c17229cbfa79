// /proc/sys/net. What each namespace has a copy of is tried in a fresh one, and so on any target.
import { anywhere, group, INT_MAX, integer, inVm, range, setting } from '../define.ts';

const core = group('net.core', { config: ['NET'] })({
  somaxconn: setting(range(0, INT_MAX), 'The most connections that may wait for a listening socket to accept them.', {
    namespace: 'net',
    trial: anywhere(),
    tighter: 'lower',
  }),
  netdev_max_backlog: setting(integer, 'How many received packets may wait for one CPU before more are dropped.', {
    trial: inVm([1000, 65536]),
    tighter: 'lower',
  }),
});

const routing = {
  moves: ['net.ipv4.conf.*.forwarding', 'net.ipv4.conf.all.accept_redirects'],
  trial: anywhere([0, 1]),
};

const ipv4 = group('net.ipv4', { config: ['INET'], namespace: 'net' })({
  ip_default_ttl: setting(range(1, 255), 'The time to live that outgoing packets start with.', {
    trial: anywhere(),
    promised: true,
  }),
  ip_forward: setting(
    integer,
    'Whether packets are routed between interfaces: the `all` of their own switches.',
    routing,
  ),
  'conf.*.forwarding': setting(integer, 'Whether packets that arrive on an interface may be routed on.', routing),
  'conf.*.accept_redirects': setting(integer, 'Whether ICMP redirects that arrive on an interface change routes.', {
    trial: anywhere([0, 1]),
  }),
  'conf.*.rp_filter': setting(
    integer,
    "A packet's source is not checked (0), must be routed through the same interface (1), or through any (2).",
    { trial: anywhere([0, 1, 2]) },
  ),
});

export const net = [core, ipv4].flat();
