// /proc/sys/net. net.ipv4.tcp_fastopen_key and the IPv6 stable_secret are left out, so that no report holds them.
import { netCore } from './net-core.ts';
import { netIpv4 } from './net-ipv4.ts';
import { netIpv6 } from './net-ipv6.ts';
import { netNeighbours } from './net-neighbours.ts';
import { netTcp } from './net-tcp.ts';

export const net = [netCore, netIpv4, netTcp, netIpv6, netNeighbours].flat();
