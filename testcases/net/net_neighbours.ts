import { addressBytes, be32, hostIn } from './support/addresses.ts';
import { NEIGHBOUR_STATES } from './support/netlink.ts';
import { type Arp, icmp, macBytes, MACS, messages, UDP } from './support/packets.ts';
import { defineRules } from './support/play.ts';
import { combined, offOn, type Rule } from './support/rules.ts';
import type { Scene } from './support/scene.ts';

const conf = (file: string, device = '*'): string => `net.ipv4.conf.${device}.${file}`;
const FAR = hostIn(4, 'far', 1);
const HOST_SCOPE = hostIn(4, 'beyond', 1);
const OTHER_MAC = '020000000003';
const proxy = { 'net.ipv4.ip_forward': 1, 'net.ipv4.neigh.near.proxy_delay': 0 };

const request = (from: string, to: string): Arp => ({ operation: 'request', from, to, mac: MACS.broadcast });

/** Which of these requests are answered. */
async function answered(scene: Scene, requests: Record<string, Arp>): Promise<string> {
  const { arps } = await scene.answersTo(...Object.values(requests));
  const isAnswered = ({ from, to }: Arp): boolean =>
    arps.some((arp) => arp.operation === 'reply' && arp.from === to && arp.to === from);
  return (
    Object.keys(requests)
      .filter((name) => isAnswered(requests[name]!))
      .join(', ') || 'none'
  );
}

async function macOf(scene: Scene, address: string): Promise<string | undefined> {
  return (await scene.table('arp')).find(([ip]) => ip === address)?.[3]?.replaceAll(':', '');
}

/** Gratuitous ARP from a host in the link's subnet, and from one outside. */
async function learnt(scene: Scene): Promise<string> {
  const hosts = { inside: scene.peer, outside: scene.host('far') };
  await scene.answersTo(...Object.values(hosts).map((host) => request(host, host)));
  const known = [];
  for (const [where, host] of Object.entries(hosts)) if (await macOf(scene, host)) known.push(where);
  return known.join(', ') || 'none';
}

const changeMac = (scene: Scene): ReturnType<Scene['route']> =>
  scene.stage.ask(scene.stage.netlink.link(scene.indexOf('near'), 0, 0, MACS.own), "set the link's address");

const rules: Rule[] = [
  {
    ...combined(conf('arp_ignore'), {
      0: 'own, stranger, other link, host scope',
      1: 'own, stranger',
      2: 'own',
      3: 'own, stranger, other link',
      8: 'none',
    }),
    must: 'decide which ARP requests are answered',
    links: 2,
    async probe(scene) {
      const { peer, self } = scene;
      await scene.one(scene.addAddress('far', HOST_SCOPE, 32, { hostScope: true }));
      return answered(scene, {
        own: request(peer, self),
        stranger: request(scene.host('beyond'), self),
        'other link': request(peer, FAR),
        'host scope': request(peer, HOST_SCOPE),
      });
    },
  },
  {
    ...combined(conf('arp_filter'), { 0: 'same link, other link', 1: 'same link' }),
    must: 'decide by the route back which askers are answered',
    links: 2,
    probe: (scene) =>
      answered(scene, {
        'same link': request(scene.peer, scene.self),
        'other link': request(scene.host('far'), scene.self),
      }),
  },
  {
    ...combined(conf('arp_announce'), { 0: 'other link, second', 1: 'first, second', 2: 'first, first' }),
    must: "decide which address asks, for a packet from another link's address and one from the link's second",
    links: 2,
    async probe(scene) {
      const second = hostIn(4, 'near', 5);
      const names = { [FAR]: 'other link', [scene.self]: 'first', [second]: 'second' };
      await scene.one(scene.addAddress('near', second));
      const askers = [];
      for (const [source, target] of [
        [FAR, scene.peer],
        [second, scene.peer.replace(/\d+$/, '1$&')],
      ] as const) {
        const fd = await scene.socket('SOCK_DGRAM');
        const { arps } = await scene.watch([
          scene.worker.must('bind', fd, ...scene.at(source)),
          scene.sendTo(fd, target),
        ]);
        askers.push(names[arps.find(({ to }) => to === target)?.from ?? ''] ?? 'none');
      }
      return askers.join(', ');
    },
  },
  {
    ...combined(conf('arp_accept'), { 0: 'none', 1: 'inside, outside' }),
    must: 'decide which senders of gratuitous ARP become neighbours',
    probe: learnt,
  },
  {
    tunable: conf('arp_accept'),
    must: "take gratuitous ARP from the link's subnet only",
    since: '6.0',
    rows: [[2, 'inside']],
    probe: learnt,
  },
  {
    ...combined(conf('drop_gratuitous_arp'), { 0: 'inside, outside', 1: 'none' }),
    must: 'decide whether gratuitous ARP is heard',
    given: { [conf('arp_accept', 'near')]: 1 },
    probe: learnt,
  },
  {
    ...combined(conf('arp_notify'), { 0: false, 1: true }),
    must: "decide whether a change of the link's address is announced",
    probe: async (scene) => (await scene.watch([changeMac(scene)])).arps.some(({ from, to }) => from === to),
  },
  {
    ...combined('net.ipv6.conf.*.ndisc_notify', { 0: false, 1: true }),
    must: "decide whether a change of the link's address is announced",
    probe: async (scene) => messages(await scene.watch([changeMac(scene)]), 136).length > 0,
  },
  {
    ...combined(conf('proxy_arp'), { 0: 'none', 1: 'other link' }),
    must: 'decide whether ARP is answered for hosts of another link',
    links: 2,
    given: proxy,
    probe: (scene) =>
      answered(scene, {
        'other link': request(scene.peer, scene.host('far')),
        'same link': request(scene.peer, hostIn(4, 'near', 2)),
      }),
  },
  {
    tunable: conf('proxy_arp_pvlan'),
    must: 'decide whether ARP is answered for hosts of the same link',
    given: proxy,
    rows: offOn('none', 'same link'),
    probe: (scene) => answered(scene, { 'same link': request(scene.peer, hostIn(4, 'near', 2)) }),
  },
  {
    tunable: conf('medium_id'),
    must: 'keep links of one medium from answering for each other',
    links: 2,
    given: { ...proxy, [conf('proxy_arp', 'near')]: 1, [conf('medium_id', 'far')]: 5 },
    rows: [
      [5, 'none'],
      [6, 'other link'],
      [-1, 'none'],
    ],
    probe: (scene) => answered(scene, { 'other link': request(scene.peer, scene.host('far')) }),
  },
  {
    tunable: 'net.ipv4.neigh.*.locktime',
    must: "decide whether a second reply replaces a neighbour's address",
    rows: [
      [0, true],
      [60_000, false],
    ],
    async probe(scene) {
      const reply: Arp = { operation: 'reply', from: scene.peer, to: scene.self };
      const ask = scene.sendTo(await scene.socket('SOCK_DGRAM'), scene.peer);
      const TWO_TICKS_MS = 25;
      await scene.run(
        ask,
        scene.inject(reply),
        scene.machine.sleep(TWO_TICKS_MS),
        scene.inject({ ...reply, senderMac: OTHER_MAC }),
      );
      return (await macOf(scene, scene.peer)) === OTHER_MAC;
    },
  },
  ...['ipv4', 'ipv6'].map((family): Rule => ({
    tunable: `net.${family}.neigh.*.unres_qlen_bytes`,
    must: 'decide how many of five packets wait for their neighbour',
    given: { [`net.${family}.neigh.near.retrans_time_ms`]: 60_000 },
    rows: [
      [0, 1],
      [100_000, 5],
    ],
    async probe(scene) {
      const fd = await scene.socket('SOCK_DGRAM');
      const { netlink } = scene.stage;
      const found = scene.stage.ask(
        netlink.neighbour(scene.indexOf('near'), scene.peer, MACS.peer, NEIGHBOUR_STATES.stale),
        'add a neighbour',
      );
      const { packets } = await scene.watch([...Array.from({ length: 5 }, () => scene.sendTo(fd, scene.peer)), found]);
      return packets.filter(({ protocol }) => protocol === UDP).length;
    },
  })),
  ...['ipv4', 'ipv6'].map((family): Rule => ({
    tunable: `net.${family}.neigh.default.gc_thresh3`,
    must: 'decide whether there is room for 21 new neighbours',
    fresh: true,
    rows: [
      [20, false],
      [2 ** 30, true],
    ],
    async probe(scene) {
      const { netlink } = scene.stage;
      const additions = Array.from({ length: 21 }, (_, at) =>
        scene.stage.tryAsk(
          netlink.neighbour(
            scene.indexOf('near'),
            hostIn(scene.family, 'near', 100 + at),
            MACS.peer,
            NEIGHBOUR_STATES.stale,
          ),
        ),
      );
      return !(await scene.run(...additions)).includes('ENOBUFS');
    },
  })),
  {
    ...combined('net.ipv6.conf.*.drop_unsolicited_na', { 0: true, 1: false }),
    must: "decide whether an advertisement that nobody asked for changes a neighbour's address",
    async probe(scene) {
      const { peer, stage } = scene;
      const OVERRIDE = 0x2000_0000;
      const ends = { from: peer, to: 'ff02::1', ttl: 255, mac: '333300000001' };
      const { packets } = await scene.watch([
        stage.ask(
          stage.netlink.neighbour(scene.indexOf('near'), peer, MACS.peer, NEIGHBOUR_STATES.stale),
          'add a neighbour',
        ),
        scene.inject(icmp(ends, 136, 0, be32(OVERRIDE), addressBytes(peer), Buffer.of(2, 1), macBytes(OTHER_MAC))),
        scene.sendTo(await scene.socket('SOCK_DGRAM'), peer),
      ]);
      return packets.some(({ protocol, mac }) => protocol === UDP && mac === OTHER_MAC);
    },
  },
];

export default defineRules({
  name: 'net_neighbours',
  doc: `ARP is asked, answered and believed as the settings of a link decide, and the neighbour tables keep to their limits.`,
  typicalSeconds: 2,
  rules: rules.map((rule) => ({ ...rule, neighbours: true })),
});
