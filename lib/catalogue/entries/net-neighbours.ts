// The neighbour tables, ARP's and that of IPv6, which have the same files. They have no `all`, and only the machine's
// first namespace has `default`.
import { group, INT_MAX, integer, range } from '../define.ts';
import { inSeconds, own, seconds, shared, ticks } from './net-words.ts';

const count = range(0, INT_MAX);
const ONCE = 'Only `default` has it.';

const entries = {
  gc_thresh1: shared(count, `Below this many neighbours none is dropped for its age. ${ONCE}`),
  gc_thresh2: shared(count, `Above this many neighbours those of over five seconds are dropped. ${ONCE}`),
  gc_thresh3: shared(count, `The most neighbours of all namespaces together, but for permanent ones. ${ONCE}`, {
    tighter: 'lower',
  }),
  gc_interval: shared(integer, `Has no effect. ${ONCE}`, { trial: inSeconds('vm') }),
  gc_stale_time: seconds(undefined, 'Seconds after which an unused neighbour may be dropped.'),
  base_reachable_time_ms: ticks(undefined, 'A neighbour counts as reachable for half to one and a half times this.'),
  delay_first_probe_time: seconds(undefined, 'Seconds before a stale neighbour that is in use is probed.'),
  retrans_time_ms: ticks(undefined, 'Milliseconds between probes.'),
  mcast_solicit: own(count, undefined, 'How often an unknown neighbour is asked for.'),
  ucast_solicit: own(count, undefined, 'How often a stale neighbour is probed directly.'),
  mcast_resolicit: own(count, undefined, 'How often it is then asked for like an unknown one.', { since: '4.1' }),
  app_solicit: own(count, undefined, 'How often a daemon is asked before the link is.'),
  unres_qlen_bytes: own(count, undefined, 'The bytes of packets that may wait for one neighbour.', { since: '3.3' }),
  proxy_qlen: own(count, undefined, 'How many answers for other hosts may be waiting.'),
  proxy_delay: ticks(undefined, 'The most hundredths of a second for which an answer for another host waits.'),
  locktime: ticks(undefined, "Hundredths of a second for which ARP keeps a neighbour's address against a new one."),
};

export const netNeighbours = [
  group('net.ipv4.neigh.*', { config: ['INET'] })(entries),
  group('net.ipv6.neigh.*', { config: ['IPV6'], module: 'ipv6' })(entries),
].flat();
