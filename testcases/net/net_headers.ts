import { BrokenError } from '../../lib/index.ts';
import { Connection } from './support/connection.ts';
import { ATTRIBUTES, ATTRIBUTES_AT, LINK_FLAGS } from './support/netlink.ts';
import { halves, messages, ping, type SeenPacket } from './support/packets.ts';
import { pathMtuAfter, reassembles } from './support/probes.ts';
import { defineRules } from './support/play.ts';
import { echoed, offOn, type Rule } from './support/rules.ts';
import type { Scene } from './support/scene.ts';

async function datagram(scene: Scene): Promise<SeenPacket> {
  const { packets } = await scene.watch([scene.sendTo(await scene.socket('SOCK_DGRAM'), scene.peer)]);
  const sent = packets.find(({ to }) => to === scene.peer);
  if (!sent) throw new BrokenError('a datagram has not left by its link');
  return sent;
}

const HOP_COUNTS: Record<string, (scene: Scene) => Promise<number | undefined>> = {
  'a datagram': async (scene) => (await datagram(scene)).ttl,
  'a SYN': async (scene) => (await new Connection(scene).dial()).ttl,
  'a reset': async (scene) => {
    const stranger = new Connection(scene);
    return (await stranger.watch(stranger.send('S')))[0]?.ttl;
  },
  'an echo reply': async (scene) =>
    messages(await scene.answersTo(ping({ from: scene.peer, to: scene.self })), 'reply')[0]?.ttl,
};

const rules: Rule[] = [
  ...['net.ipv4.ip_default_ttl', 'net.ipv6.conf.*.hop_limit'].map((tunable): Rule => ({
    tunable,
    must: `be the hop count of ${Object.keys(HOP_COUNTS).join(', ')}`,
    rows: [1, 100, 255].map((hops) => [
      hops,
      Object.keys(HOP_COUNTS)
        .map(() => hops)
        .join(' '),
    ]),
    async probe(scene) {
      const found = [];
      for (const hopsOf of Object.values(HOP_COUNTS)) found.push((await hopsOf(scene)) ?? 'none');
      return found.join(' ');
    },
  })),
  {
    tunable: 'net.ipv4.ip_default_ttl',
    must: 'show as IP_TTL and in /proc/net/snmp',
    links: 0,
    rows: [[100, '100 100']],
    probe: async (scene) =>
      (
        await scene.run(
          scene.get(await scene.socket('SOCK_DGRAM'), 'IPPROTO_IP', 'IP_TTL'),
          scene.counter('snmp', 'DefaultTTL'),
        )
      ).join(' '),
  },
  {
    tunable: 'net.ipv6.conf.*.hop_limit',
    must: 'reach a new link from `default`',
    rows: [[{ 'net.ipv6.conf.default.hop_limit': 77 }, 77]],
    probe: async (scene) => (await datagram(scene)).ttl,
  },
  {
    tunable: 'net.ipv6.auto_flowlabels',
    must: 'decide whether a datagram has a flow label',
    rows: [
      [0, false],
      [1, true],
      [2, false],
      [3, true],
    ],
    // A label is a hash of 20 bits, which can be 0 for one flow.
    probe: async (scene) => (await datagram(scene)).flowLabel + (await datagram(scene)).flowLabel > 0,
  },
  {
    tunable: 'net.ipv4.ip_no_pmtu_disc',
    must: 'decide whether a datagram forbids fragmenting',
    rows: offOn(true, false),
    probe: async (scene) => (await datagram(scene)).dontFragment,
  },
  {
    tunable: 'net.ipv4.ip_no_pmtu_disc',
    must: 'decide whether a report of an MTU of 1000 counts for UDP',
    rows: [
      [0, 1000],
      [2, 1500],
      [3, 1500],
    ],
    probe: (scene) => pathMtuAfter(scene, 1000),
  },
  {
    tunable: 'net.ipv4.route.min_pmtu',
    must: 'be the floor for a report of an MTU of 600',
    rows: [
      [599, 600],
      [601, 601],
      [900, 900],
    ],
    probe: (scene) => pathMtuAfter(scene, 600),
  },
  ...['ipv4', 'ipv6'].map((family): Rule => ({
    tunable: `net.${family}.route.min_adv_mss`,
    must: 'be the floor for the segment size that a SYN offers',
    fresh: true,
    rows: [
      [256, family === 'ipv4' ? 1460 : 1440],
      [2000, 2000],
    ],
    probe: async (scene) => (await new Connection(scene).dial()).options.mss?.readUInt16BE() ?? 'none',
  })),
  ...['net.ipv4.ipfrag', 'net.ipv6.ip6frag'].map((stem): Rule => ({
    tunable: `${stem}_high_thresh`,
    must: 'decide whether two fragments of 1000 bytes are put together',
    given: { [`${stem}_low_thresh`]: 0 },
    rows: [
      [2 ** 20, true],
      [1000, false],
    ],
    probe: (scene) => reassembles(scene),
  })),
  {
    tunable: 'net.ipv4.ipfrag_max_dist',
    must: 'decide whether a datagram outlasts four other fragments between its own',
    rows: [
      [0, true],
      [4, false],
      [5, true],
    ],
    probe: (scene) =>
      reassembles(scene, () => {
        const others = [2, 3, 4, 5].map((id) => halves(ping({ from: scene.peer, to: scene.self }, 24), id)[0]);
        return scene.answersTo(...others);
      }),
  },
  {
    tunable: 'net.core.default_qdisc',
    must: 'be the queueing discipline of a link that comes up',
    links: 0,
    rows: echoed('pfifo', 'bfifo', 'pfifo_fast'),
    async probe(scene) {
      const { stage } = scene;
      const name = `link${scene.port}`;
      const { index } = await stage.addLink(name);
      const up = stage.ask(stage.netlink.link(index, LINK_FLAGS.up, LINK_FLAGS.up), 'bring a link up');
      const [, link] = await scene.run(up, stage.query(stage.netlink.getLink(name), 4096));
      return stage.netlink.find(link, ATTRIBUTES_AT.link, ATTRIBUTES.linkQueue)?.toString().replace('\0', '') ?? 'none';
    },
  },
];

export default defineRules({
  name: 'net_headers',
  doc: `Packets leave with the hop count, flow label and size that are set, and fragments are put together within their limits.`,
  typicalSeconds: 1,
  rules,
});
