import { SkipError } from '../../lib/index.ts';
import { addressBytes, hostIn } from './support/addresses.ts';
import { type Ends, icmp, ipBytes, MACS, messages, udp } from './support/packets.ts';
import { defineRules } from './support/play.ts';
import { delivers, pathMtuAfter } from './support/probes.ts';
import { combined, offOn, type Rule } from './support/rules.ts';
import type { Scene } from './support/scene.ts';

const conf = (file: string, device = '*'): string => `net.ipv4.conf.${device}.${file}`;
const router = { 'net.ipv4.ip_forward': 1 };

async function forwards(scene: Scene, to = scene.host('far')): Promise<boolean> {
  const { packets } = await scene.watch([scene.inject(udp({ from: scene.peer, to }, scene.port))], 'far');
  return packets.some((packet) => packet.to === to && packet.ttl === 63);
}

/** Which of three datagrams on `near` are taken, by the route back to their sender. */
async function sourcesTaken(scene: Scene): Promise<string> {
  const { worker } = scene;
  const fd = await scene.socket('SOCK_DGRAM');
  const trials = (['near', 'far', 'beyond'] as const).map((subnet) =>
    scene.machine
      .batch([
        scene.inject(udp({ from: scene.host(subnet), to: scene.self }, scene.port)),
        worker.call('read', fd, Buffer.alloc(8), 8),
      ])
      .map(([, { error }]) => (error ? [] : [{ near: 'same link', far: 'other link', beyond: 'no route' }[subnet]])),
  );
  const [, ...taken] = await scene.run(worker.must('bind', fd, ...scene.at(scene.self)), ...trials);
  return taken.flat().join(', ');
}

/** A loose source route that has been followed to its end. */
const sourceRouted = ({ peer }: Scene): Partial<Ends> => ({ options: Buffer.of(131, 7, 8, ...addressBytes(peer), 0) });

/** How many of ten packets without a route get an error. */
async function routingErrors(scene: Scene): Promise<number> {
  const lost = udp({ from: scene.peer, to: scene.host('beyond') }, scene.port);
  return messages(await scene.watch([scene.inject(lost, 'near', 10)]), 'unreachable').length;
}

async function logs(scene: Scene, stimulus: Parameters<Scene['inject']>[0], words: string): Promise<boolean> {
  if (!(await scene.machine.exists('/dev/kmsg'))) throw new SkipError('cannot read /dev/kmsg');
  const count = async (): Promise<number> => (await scene.machine.kernelLog()).split(words).length;
  const before = await count();
  await scene.one(scene.inject(stimulus));
  return (await count()) > before;
}

const rules: Rule[] = [
  ...['net.ipv4.ip_forward', conf('forwarding', 'all'), 'net.ipv6.conf.all.forwarding'].map((tunable): Rule => ({
    tunable,
    must: 'decide whether a packet is routed on',
    links: 2,
    rows: [
      [1, true],
      [0, false],
    ],
    probe: (scene) => forwards(scene),
  })),
  {
    tunable: conf('forwarding'),
    must: 'count for the link that a packet arrives on',
    links: 2,
    rows: [
      [{ [conf('forwarding', 'near')]: 1, [conf('forwarding', 'far')]: 0 }, true],
      [{ [conf('forwarding', 'near')]: 0, [conf('forwarding', 'far')]: 1 }, false],
      [{ [conf('forwarding', 'all')]: 1, [conf('forwarding', 'near')]: 0 }, false],
      [{ [conf('forwarding', 'default')]: 1 }, true],
    ],
    probe: (scene) => forwards(scene),
  },
  {
    tunable: 'net.ipv4.ip_forward_use_pmtu',
    must: 'decide into how many parts a packet of 1200 bytes is cut, on a path with a learnt MTU of 1000',
    links: 2,
    given: router,
    rows: offOn(1, 2),
    async probe(scene) {
      await pathMtuAfter(scene, 1000);
      const passing = udp({ from: scene.host('far'), to: scene.peer }, scene.port, 1200);
      return (await scene.watch([scene.inject(passing, 'far')])).packets.length;
    },
  },
  {
    ...combined(conf('bc_forwarding'), { 0: false, 1: true }),
    must: "decide whether a packet to another link's broadcast address is routed",
    links: 2,
    given: router,
    probe: (scene) => forwards(scene, hostIn(4, 'far', 255)),
  },
  {
    ...combined(conf('rp_filter'), {
      0: 'same link, other link, no route',
      1: 'same link',
      2: 'same link, other link',
    }),
    must: 'decide by the route back which senders are heard',
    links: 2,
    probe: sourcesTaken,
  },
  {
    tunable: conf('rp_filter'),
    must: 'reach a new link from `default`, and not count for another link',
    links: 2,
    rows: [
      [{ [conf('rp_filter', 'far')]: 1 }, 'same link, other link, no route'],
      [{ [conf('rp_filter', 'default')]: 1 }, 'same link'],
    ],
    probe: sourcesTaken,
  },
  {
    ...combined(conf('accept_local'), { 0: false, 1: true }),
    must: "decide whether a packet from one of the machine's own addresses is taken",
    probe: (scene) => delivers(scene, { from: scene.self }),
  },
  {
    ...combined(conf('route_localnet'), { 0: false, 1: true }),
    must: 'decide whether a packet to 127.0.0.1 is taken from a link',
    probe: (scene) => delivers(scene, { to: '127.0.0.1' }),
  },
  {
    ...combined(conf('accept_source_route'), { 0: false, 1: true }),
    must: 'decide whether a packet with a source route is taken',
    probe: (scene) => delivers(scene, sourceRouted(scene)),
  },
  {
    ...combined(conf('drop_unicast_in_l2_multicast'), { 0: true, 1: false }),
    must: 'decide whether a unicast packet in a broadcast frame is taken',
    probe: (scene) => delivers(scene, { mac: MACS.broadcast }),
  },
  {
    ...combined('net.ipv6.conf.*.drop_unicast_in_l2_multicast', { 0: true, 1: false }),
    must: 'decide whether a unicast packet in a broadcast frame is taken',
    probe: (scene) => delivers(scene, { mac: MACS.broadcast }),
  },
  {
    ...combined(conf('promote_secondaries'), { 0: false, 1: true }),
    must: 'decide whether the second address of a subnet outlives the first',
    async probe(scene) {
      const [first, second] = [hostIn(4, 'far', 1), hostIn(4, 'far', 2)];
      const { netlink } = scene.stage;
      const [, , , refusal] = await scene.run(
        scene.addAddress('near', first),
        scene.addAddress('near', second),
        scene.addAddress('near', first, 24, { drop: true }),
        scene.stage.tryAsk(netlink.address(scene.indexOf('near'), second, 24, { drop: true })),
      );
      return !refusal;
    },
  },
  // Both count ticks. A new host has a minute's credit, which is 6000 ticks or more.
  {
    tunable: 'net.ipv4.route.error_cost',
    must: 'divide net.ipv4.route.error_burst into errors about packets without a route',
    given: { ...router, 'net.ipv4.icmp_ratemask': 0, 'net.ipv4.route.error_burst': 6000 },
    rows: [
      [0, 10],
      [2000, 3],
      [6001, 0],
    ],
    probe: routingErrors,
  },
  {
    tunable: 'net.ipv4.route.error_burst',
    must: 'hold so many errors about packets without a route as net.ipv4.route.error_cost fits into it',
    given: { ...router, 'net.ipv4.icmp_ratemask': 0, 'net.ipv4.route.error_cost': 2000 },
    rows: [
      [1999, 0],
      [2000, 1],
      [4000, 2],
    ],
    probe: routingErrors,
  },
  {
    tunable: 'net.ipv4.icmp_ignore_bogus_error_responses',
    must: 'decide whether an error about a broadcast is logged',
    given: { 'net.core.message_cost': 0 },
    rows: offOn(true, false),
    probe(scene) {
      const quote = ipBytes(udp({ from: scene.self, to: hostIn(4, 'near', 255) }, scene.port));
      return logs(
        scene,
        icmp({ from: scene.peer, to: scene.self }, 3, 3, Buffer.alloc(4), quote),
        `${scene.peer} sent an invalid ICMP`,
      );
    },
  },
  {
    ...combined(conf('log_martians'), { 0: false, 1: true }),
    must: 'decide whether a packet from a multicast address is logged',
    given: { 'net.core.message_cost': 0 },
    async probe(scene) {
      const martian = udp({ from: '233.252.0.1', to: scene.self }, scene.port);
      const logged = await logs(scene, martian, 'martian source');
      if (logged) return true;
      await scene.one(scene.stage.write({ [conf('log_martians', 'all')]: 1, [conf('log_martians', 'near')]: 1 }));
      if (await logs(scene, martian, 'martian source')) return false;
      throw new SkipError('the kernel logs no martians at all: it needs CONFIG_IP_ROUTE_VERBOSE');
    },
  },
];

export default defineRules({
  name: 'net_routing',
  doc: `A packet is routed on, taken or dropped as the switches of its link and of \`all\` decide.

    Each switch is tried in every pairing of \`all\` and the link.`,
  typicalSeconds: 2,
  rules,
});
