import { tunablePath } from '../../lib/catalogue/names.ts';
import { SkipError } from '../../lib/index.ts';
import { be16, be32, hostIn } from './support/addresses.ts';
import { checksum, icmp, MACS, messages, type Packet, ping, udp } from './support/packets.ts';
import { defineRules } from './support/play.ts';
import { answersPing } from './support/probes.ts';
import { offOn, type Rule } from './support/rules.ts';
import type { Scene } from './support/scene.ts';

const BURST = 10;
const ANYCAST = hostIn(6, 'near', 0);
const router = { 'net.ipv6.conf.all.forwarding': 1 };

/** The allowance for all hosts is topped up after a fiftieth of a second, and within this time to 50. */
const REFILL_MS = 60;

/** The machine's value of a limit, where the namespace has no copy. */
async function machinesOwn({ machine, worker }: Scene, file: string): Promise<bigint | undefined> {
  const path = tunablePath(`net.ipv4.${file}`);
  return (await worker.exists(path)) ? undefined : machine.number(path);
}

/** How many of a burst of packets are answered, as far as the limit for one host goes. */
const answered = (packetOf: (scene: Scene) => Packet, type: 'reply' | 'unreachable') => async (scene: Scene) => {
  const { machine } = scene;
  for (const [file, least] of Object.entries({ icmp_msgs_per_sec: 1000n, icmp_msgs_burst: 50n })) {
    if (((await machinesOwn(scene, file)) ?? least) < least)
      throw new SkipError(`the machine's net.ipv4.${file} would cut the burst short: raise it to ${least}`);
  }
  return messages(await scene.watch([machine.sleep(REFILL_MS), scene.inject(packetOf(scene), 'near', BURST)]), type)
    .length;
};

const echo = ({ peer, self }: Scene): Packet => ping({ from: peer, to: self });
const errors = answered(({ peer, self, port }) => udp({ from: peer, to: self }, port), 'unreachable');
const replies = answered(echo, 'reply');

/** Uses up the allowance for all hosts, of which each message takes 0 to 2, and sees whether more comes. */
async function recovers(scene: Scene): Promise<boolean> {
  if (((await machinesOwn(scene, 'icmp_msgs_burst')) ?? 0n) > 100n)
    throw new SkipError("the machine's net.ipv4.icmp_msgs_burst would outlast the flood: lower it to 100");
  const burst = (times: number): ReturnType<Scene['inject']> => scene.inject(echo(scene), 'near', times);
  return (
    (await scene.run(burst(250), scene.discard(), scene.machine.sleep(REFILL_MS), burst(20), scene.discard()))[4] === 20
  );
}

/** The request of RFC 8335 for the state of an interface. */
function extendedEcho({ peer, self }: Scene): Packet {
  const extension = Buffer.concat([be16(0x2000, 0, 8, 0x0301), Buffer.from('near')]);
  extension.writeUInt16BE(checksum(extension), 2);
  return icmp({ from: peer, to: self }, 42, 0, be16(1, 0x0101), extension);
}

const rules: Rule[] = [
  ...['net.ipv4.icmp_echo_ignore_all', 'net.ipv6.icmp.echo_ignore_all'].map((tunable): Rule => ({
    tunable,
    must: 'decide whether a ping is answered',
    rows: offOn(true, false),
    probe: (scene) => answersPing(scene),
  })),
  {
    tunable: 'net.ipv4.icmp_echo_ignore_broadcasts',
    must: 'decide whether broadcast and multicast pings and timestamps are answered, and spare unicast',
    rows: offOn('3 pings, 1 timestamps', '1 pings, 0 timestamps'),
    async probe(scene) {
      const broadcast = { from: scene.peer, to: hostIn(4, 'near', 255), mac: MACS.broadcast };
      const multicast = { from: scene.peer, to: '224.0.0.1', mac: '01005e000001' };
      const traffic = await scene.answersTo(
        echo(scene),
        ping(broadcast),
        ping(multicast),
        icmp(broadcast, 13, 0, be32(0, 0, 0, 0)),
      );
      return `${messages(traffic, 'reply').length} pings, ${messages(traffic, 14).length} timestamps`;
    },
  },
  {
    tunable: 'net.ipv6.icmp.echo_ignore_multicast',
    must: 'decide whether a multicast ping is answered',
    rows: offOn(true, false),
    probe: (scene) => answersPing(scene, { to: 'ff02::1', mac: '333300000001' }),
  },
  {
    tunable: 'net.ipv6.icmp.echo_ignore_anycast',
    must: 'decide whether an anycast ping is answered',
    given: router,
    rows: offOn(true, false),
    probe: (scene) => answersPing(scene, { to: ANYCAST }),
  },
  {
    tunable: 'net.ipv6.anycast_src_echo_reply',
    must: 'decide which address answers an anycast ping',
    given: router,
    rows: offOn(hostIn(6, 'near', 1), ANYCAST),
    probe: async (scene) =>
      messages(await scene.answersTo(ping({ from: scene.peer, to: ANYCAST })), 'reply')[0]?.from ?? 'none',
  },
  {
    tunable: 'net.ipv4.icmp_echo_enable_probe',
    must: 'decide whether an extended echo is answered',
    rows: offOn(false, true),
    probe: async (scene) => messages(await scene.answersTo(extendedEcho(scene)), 43).length > 0,
  },
  {
    tunable: 'net.ipv4.icmp_errors_use_inbound_ifaddr',
    must: 'decide whether an error comes from the link that it leaves by, or that the packet came in by',
    links: 2,
    given: { 'net.ipv4.ip_forward': 1, 'net.ipv4.icmp_ratemask': 0 },
    rows: offOn(hostIn(4, 'far', 1), hostIn(4, 'near', 1)),
    async probe(scene) {
      const dying = udp({ from: scene.host('far'), to: scene.host('beyond'), ttl: 1 }, scene.port);
      return (
        messages(await scene.watch([scene.route('far'), scene.inject(dying)], 'far'), 'expired')[0]?.from ?? 'none'
      );
    },
  },
  // A new host has a minute's credit, and may use six intervals of it at the most.
  {
    tunable: 'net.ipv4.icmp_ratelimit',
    must: `decide how many of ${BURST} errors go to one host`,
    rows: [
      [0, BURST],
      [8000, 6],
      [20_000, 3],
      [60_000, 1],
    ],
    probe: errors,
  },
  {
    tunable: 'net.ipv6.icmp.ratelimit',
    must: `decide how many of ${BURST} errors go to one host`,
    rows: [
      [0, BURST],
      [8000, 6],
      [20_000, 3],
    ],
    async probe(scene) {
      await scene.one(scene.route('near', { to: scene.peer })); // a shorter prefix shortens the interval
      return errors(scene);
    },
  },
  ...Object.entries({ errors, replies }).flatMap(([kind, probe]): Rule[] => {
    const [whenErrors, whenReplies] = kind === 'errors' ? [6, BURST] : [BURST, 6];
    const must = `decide how many of ${BURST} ${kind} go to one host`;
    const ipv4 = { tunable: 'net.ipv4.icmp_ratemask', given: { 'net.ipv4.icmp_ratelimit': 8000 } };
    const ipv6 = { tunable: 'net.ipv6.icmp.ratemask', given: { 'net.ipv6.icmp.ratelimit': 8000 } };
    return [
      {
        ...ipv4,
        must,
        probe,
        rows: [
          [1 << 3, whenErrors],
          [1 << 0, whenReplies],
        ],
      },
      {
        ...ipv6,
        must,
        probe,
        rows: [
          ['1', whenErrors],
          ['129', whenReplies],
        ],
      },
    ];
  }),
  ...Object.entries({ icmp_msgs_per_sec: 1000, icmp_msgs_burst: 50 }).map(([file, usual]): Rule => ({
    tunable: `net.ipv4.${file}`,
    must: 'decide whether 20 limited messages in a row are sent, a while after a flood',
    given: {
      'net.ipv4.icmp_ratemask': 1,
      'net.ipv4.icmp_ratelimit': 0,
      'net.ipv4.icmp_msgs_per_sec': 1000,
      'net.ipv4.icmp_msgs_burst': 50,
    },
    rows: [
      [usual, true],
      [0, false],
    ],
    fresh: true,
    probe: recovers,
  })),
];

export default defineRules({
  name: 'net_icmp',
  doc: `Pings are answered or ignored as set, and ICMP messages keep to their rate limits.

    A limit is judged by how much of one burst is answered, with intervals so long that none ends meanwhile.`,
  typicalSeconds: 2,
  rules,
});
