// Stimuli that several tables use.
import { addressBytes, be16, be32, hostIn } from './addresses.ts';
import { type Ends, halves, icmp, ipBytes, messages, type Packet, ping, udp } from './packets.ts';
import type { Scene } from './scene.ts';

export async function answersPing(scene: Scene, ends: Partial<Ends> = {}): Promise<boolean> {
  return messages(await scene.answersTo(ping({ from: scene.peer, to: scene.self, ...ends })), 'reply').length > 0;
}

/** Whether a datagram that arrives on `near` reaches a socket. */
export async function delivers(scene: Scene, ends: Partial<Ends> = {}): Promise<boolean> {
  const { worker } = scene;
  const fd = await scene.socket('SOCK_DGRAM');
  const [, , { error }] = await scene.run(
    worker.must('bind', fd, ...scene.at(scene.family === 4 ? '0.0.0.0' : '::')),
    scene.inject(udp({ from: scene.peer, to: scene.self, ...ends }, scene.port)),
    worker.call('read', fd, Buffer.alloc(8), 8),
  );
  return !error;
}

/** Whether a ping in two fragments is taken, with something else happening between them. */
export async function reassembles(scene: Scene, between?: () => Promise<unknown>): Promise<boolean> {
  const [first, second] = halves(ping({ from: scene.peer, to: scene.self }, 1992), 1);
  await scene.one(scene.inject(first));
  await between?.();
  const { packets } = await scene.answersTo(second);
  // The reply's first fragment fills the link, as no error about a timeout does.
  return packets.some(({ to, bodyBytes }) => to === scene.peer && bodyBytes > 1400);
}

/** A socket that has sent a datagram to a host, and that datagram as an ICMP error quotes it. */
async function quotedFlow(scene: Scene, to: string): Promise<{ fd: bigint; quote: Buffer }> {
  const fd = await scene.socket('SOCK_DGRAM');
  await scene.run(
    scene.worker.must('bind', fd, ...scene.at(scene.self)),
    scene.worker.must('connect', fd, ...scene.at(to)),
  );
  return { fd, quote: ipBytes(udp({ from: scene.self, to }, scene.port)) };
}

/** The MTU that a new socket is told for the peer. */
export async function pathMtu(scene: Scene): Promise<number> {
  const fd = await scene.socket('SOCK_DGRAM');
  const connect = scene.worker.must('connect', fd, ...scene.at(scene.peer));
  return (await scene.run(connect, scene.get(fd, 'IPPROTO_IP', 'IP_MTU'), scene.close(fd)))[1];
}

/** The same after a router has reported an MTU. */
export async function pathMtuAfter(scene: Scene, reported: number): Promise<number> {
  const { quote } = await quotedFlow(scene, scene.peer);
  await scene.one(scene.inject(icmp({ from: GATEWAYS.old, to: scene.self }, 3, 4, be16(0, reported), quote)));
  return pathMtu(scene);
}

export const GATEWAYS = { old: hostIn(4, 'near', 2), better: hostIn(4, 'near', 3) } as const;

const ROUTER = 'fe80::2';

export interface Advertisement {
  from?: string;
  hopLimit?: number;
  /** The two bits of RFC 4191: 1 is high. */
  preference?: number;
  options?: Buffer[];
}

export function advertisement({
  from = ROUTER,
  hopLimit = 0,
  preference = 0,
  options = [],
}: Advertisement = {}): Packet {
  const fixed = [Buffer.of(hopLimit, preference << 3), be16(1800), be32(0, 0)];
  return icmp({ from, to: 'ff02::1', ttl: 255, mac: '333300000001' }, 134, 0, ...fixed, ...options);
}

/** Whether the route to a host beyond the old gateway follows a redirect. */
export async function followsRedirect(scene: Scene, better: string = GATEWAYS.better): Promise<boolean> {
  const target = scene.host('beyond');
  const old = scene.family === 4 ? GATEWAYS.old : ROUTER;
  await scene.one(scene.route('near', { gateway: old }));
  const { quote } = await quotedFlow(scene, target);
  const redirect =
    scene.family === 4
      ? icmp({ from: old, to: scene.self }, 5, 1, addressBytes(better), quote)
      : icmp({ from: old, to: scene.self, ttl: 255 }, 137, 0, be32(0), addressBytes(better), addressBytes(target));
  // The first may only make the kernel look for the new gateway.
  return (await scene.run(scene.inject(redirect, 'near', 2), scene.gatewayTo(target)))[1] === better;
}
