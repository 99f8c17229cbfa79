import { tunablePath } from '../../lib/catalogue/names.ts';
import { SkipError } from '../../lib/index.ts';
import { hostIn } from './support/addresses.ts';
import { Connection, establish, EVERYTHING, listen, MSS, PLAIN } from './support/connection.ts';
import { TCP } from './support/packets.ts';
import { defineRules } from './support/play.ts';
import { echoed, offOn, type Rule } from './support/rules.ts';
import { type Scene, verdictOf } from './support/scene.ts';
import { parseSegment, type SeenSegment, type TcpOptions } from './support/segments.ts';
import { asUser } from './support/users.ts';

const tcp = (file: string): string => `net.ipv4.tcp_${file}`;

/** Each switch, its option, and its bit among the options of TCP_INFO. */
const OPTIONS = [
  { file: 'timestamps', option: 'timestamps', bit: 1 },
  { file: 'sack', option: 'sackPermitted', bit: 2 },
  { file: 'window_scaling', option: 'scale', bit: 4 },
] as const;
const ECN_IN_USE = 8;
const allOn = { [tcp('timestamps')]: 1, [tcp('sack')]: 1, [tcp('window_scaling')]: 1, [tcp('ecn')]: 1 };

async function synAckFor(scene: Scene, syn: Parameters<Connection['knock']>[0]): Promise<SeenSegment | undefined> {
  await listen(scene);
  return new Connection(scene).knock(syn);
}

/** A cookie is made while everything is on, and comes back under the row's value. */
const cookieGives = (file: string, bit: number) => async (scene: Scene) => {
  const value = await scene.worker.read(tunablePath(tcp(file)));
  const [listener, connection] = [await listen(scene), new Connection(scene)];
  await scene.one(scene.stage.write(allOn));
  await connection.knock({ flags: 'SEC', options: EVERYTHING });
  await scene.one(scene.stage.write({ [tcp(file)]: value.trim() }));
  return (await connection.accept(listener)) && ((await connection.info()).options & bit) > 0;
};

/** Whether SYNs to three hosts have timestamps within ten seconds of each other, of the 50 days that they span. */
async function shareOneClock(scene: Scene): Promise<boolean> {
  const connects = [];
  for (const host of [100, 101, 102])
    connects.push(
      scene.worker.call('connect', await scene.socket('SOCK_STREAM'), ...scene.at(hostIn(scene.family, 'near', host))),
    );
  const syns = (await scene.watch(connects)).packets.filter(({ protocol }) => protocol === TCP).map(parseSegment);
  const stamps = syns.map(({ options }) => options.timestamps?.readUInt32BE() ?? NaN);
  return stamps.length >= 3 && stamps.every((stamp) => Math.abs((stamp - stamps[0]!) | 0) < 10_000 && !isNaN(stamp));
}

function fastOpenIn(segment: SeenSegment | undefined): string {
  const cookie = segment?.options.fastOpen;
  return !segment
    ? 'nothing'
    : segment.dataBytes
      ? 'data'
      : !cookie
        ? 'plain'
        : cookie.length
          ? 'a cookie'
          : 'a request';
}

const serves = (optIn: boolean, options: TcpOptions) => async (scene: Scene) => {
  await listen(scene, 100, (fd) => (optIn ? [scene.set(fd, 'IPPROTO_TCP', 'TCP_FASTOPEN', 5)] : []));
  const connection = new Connection(scene);
  const synAck = await connection.knock({ options, dataBytes: 10 });
  return synAck?.ack === connection.seq + 10 ? 'takes the data' : fastOpenIn(synAck);
};

const nameOf = (bytes: Buffer): string => bytes.toString().replace(/\0.*/s, '');

/** A buffer with room for more than any unscaled window. */
const roomy = { [tcp('rmem')]: '4096 1000000 1000000' };

const rules: Rule[] = [
  ...OPTIONS.flatMap(({ file, option, bit }): Rule[] => [
    {
      tunable: tcp(file),
      must: 'decide whether a SYN has its option',
      bothFamilies: true,
      rows: offOn(false, true),
      probe: async (scene) => option in (await new Connection(scene).dial()).options,
    },
    {
      tunable: tcp(file),
      must: 'decide whether a SYN-ACK agrees to its option',
      rows: offOn(false, true),
      probe: async (scene) => option in ((await synAckFor(scene, { options: EVERYTHING }))?.options ?? {}),
    },
    {
      tunable: tcp(file),
      must: 'decide whether a SYN cookie brings its option back',
      given: { [tcp('syncookies')]: 2 },
      rows: offOn(false, true),
      probe: cookieGives(file, bit),
    },
  ]),
  {
    tunable: tcp('timestamps'),
    must: 'decide whether the timestamps for different hosts share one clock',
    bothFamilies: true,
    rows: [
      [1, false],
      [2, true],
    ],
    probe: shareOneClock,
  },
  {
    tunable: tcp('timestamps'),
    must: 'decide whether a connecting socket keeps 12 bytes of a segment for them',
    rows: offOn(536, 524),
    async probe(scene) {
      const connection = new Connection(scene);
      await connection.dial();
      return (await connection.info()).mss;
    },
  },
  {
    tunable: tcp('ecn'),
    must: 'decide the flags of a SYN',
    bothFamilies: true,
    rows: [
      [0, 'S'],
      [1, 'SEC'],
      [2, 'S'],
    ],
    probe: async (scene) => (await new Connection(scene).dial()).flags,
  },
  {
    tunable: tcp('ecn'),
    must: 'decide the flags of the answer to a SYN that asks for ECN',
    rows: [
      [0, 'SA'],
      [1, 'SAE'],
      [2, 'SAE'],
    ],
    probe: async (scene) => (await synAckFor(scene, { flags: 'SEC' }))?.flags ?? 'none',
  },
  {
    tunable: tcp('ecn'),
    must: 'decide whether a SYN cookie brings ECN back',
    given: { [tcp('syncookies')]: 2 },
    rows: [
      [0, false],
      [2, true],
    ],
    probe: cookieGives('ecn', ECN_IN_USE),
  },
  {
    tunable: tcp('fastopen'),
    must: 'decide what the SYN of MSG_FASTOPEN has',
    rows: [
      [0, 'EOPNOTSUPP'],
      [1, 'a request'],
      [2, 'EOPNOTSUPP'],
      [5, 'data'],
    ],
    async probe(scene) {
      const connection = new Connection(scene);
      const place = scene.at(scene.peer, connection.peerPort);
      const { error } = await scene.one(
        scene.worker.call('sendto', await scene.socket('SOCK_STREAM'), Buffer.alloc(10), 10, 'MSG_FASTOPEN', ...place),
      );
      return error && error !== 'EINPROGRESS' ? error : fastOpenIn((await connection.watch())[0]);
    },
  },
  {
    tunable: tcp('fastopen'),
    must: 'decide whether TCP_FASTOPEN_CONNECT may be set',
    links: 0,
    rows: offOn('EOPNOTSUPP', 'success'),
    probe: async (scene) =>
      verdictOf(await scene.trySet(await scene.socket('SOCK_STREAM'), 'IPPROTO_TCP', 'TCP_FASTOPEN_CONNECT', 1)),
  },
  {
    tunable: tcp('fastopen'),
    must: 'decide how a listener with TCP_FASTOPEN answers a request for a cookie',
    rows: [
      [1, 'plain'],
      [2, 'a cookie'],
      [0x202, 'takes the data'],
    ],
    probe: serves(true, { ...PLAIN, fastOpen: Buffer.of() }),
  },
  {
    tunable: tcp('fastopen'),
    must: 'decide how any other listener answers a request for a cookie',
    rows: [
      [2, 'plain'],
      [0x400, 'plain'],
      [0x402, 'a cookie'],
    ],
    probe: serves(false, { ...PLAIN, fastOpen: Buffer.of() }),
  },
  {
    tunable: tcp('reflect_tos'),
    must: 'decide whether the SYN-ACK and the data have the DSCP of the SYN',
    bothFamilies: true,
    rows: offOn('0 0', '40 40'),
    async probe(scene) {
      const [listener, connection] = [await listen(scene), new Connection(scene)];
      const synAck = await connection.knock({ tos: 40 });
      if (!(await connection.accept(listener))) return 'no connection';
      return `${synAck?.tos} ${(await connection.watch(connection.write(1))).find(({ dataBytes }) => dataBytes)?.tos}`;
    },
  },
  {
    tunable: tcp('workaround_signed_windows'),
    must: 'decide whether the unscaled windows of a SYN and a later segment exceed 32767',
    given: roomy,
    rows: offOn('true true', 'false false'),
    async probe(scene) {
      const syn = await new Connection(scene, 1).dial();
      const connection = await establish(scene);
      const data = Array.from({ length: 8 }, (_, at) =>
        connection.send('A', { seq: connection.seq + at * MSS, dataBytes: MSS }),
      );
      const later = await connection.watch(...data, connection.write(1));
      return `${syn.window > 32_767} ${later.some(({ window }) => window > 32_767)}`;
    },
  },
  {
    tunable: tcp('adv_win_scale'),
    must: 'decide how many whole segments of a buffer of 40000 bytes a SYN offers as its window',
    before: '6.6',
    given: { [tcp('rmem')]: '4096 40000 40000', [tcp('timestamps')]: 0 },
    rows: Object.entries({ 1: 20_000, 2: 30_000, '-2': 10_000 }).map(([scale, bytes]) => [
      scale,
      Math.floor(bytes / 1460),
    ]),
    probe: async (scene) => (await new Connection(scene).dial()).window / 1460,
  },
  {
    tunable: tcp('min_snd_mss'),
    must: 'be the floor for the segments to a peer that asks for 100 bytes',
    rows: [
      [48, 100],
      [101, 101],
      [500, 500],
    ],
    probe: async (scene) =>
      (await (await establish(scene, { syn: { options: { mss: Buffer.of(0, 100) } } })).info()).mss,
  },
  {
    tunable: tcp('mtu_probing'),
    must: 'decide whether a connection starts with the segments of net.ipv4.tcp_base_mss',
    given: { [tcp('base_mss')]: 600, [tcp('timestamps')]: 0 },
    rows: [
      [0, MSS],
      [1, MSS],
      [2, 600],
    ],
    probe: async (scene) => (await (await establish(scene)).info()).mss,
  },
  {
    tunable: tcp('base_mss'),
    must: 'be the first segment size of a connection that probes',
    given: { [tcp('mtu_probing')]: 2, [tcp('timestamps')]: 0 },
    rows: echoed(512, 900),
    probe: async (scene) => (await (await establish(scene)).info()).mss,
  },
  {
    tunable: tcp('congestion_control'),
    must: 'be the congestion control of a new socket and of an accepted one',
    rows: [
      ['reno', 'reno reno'],
      ['cubic', 'cubic cubic'],
    ],
    async probe(scene) {
      const [listener, connection] = [await listen(scene), new Connection(scene)];
      await connection.knock();
      if (!(await connection.accept(listener))) return 'no connection';
      const sockets = [await scene.socket('SOCK_STREAM'), connection.fd];
      return (await scene.run(...sockets.map((fd) => scene.getBytes(fd, 'IPPROTO_TCP', 'TCP_CONGESTION', 16))))
        .map(nameOf)
        .join(' ');
    },
    async obstacle({ machine }, value) {
      const allowed = await machine.read(tunablePath(tcp('allowed_congestion_control')));
      return allowed.split(/\s/).includes(value as string)
        ? undefined
        : `a namespace can have ${value as string} only if ${tcp('allowed_congestion_control')} lists it`;
    },
  },
  {
    tunable: tcp('allowed_congestion_control'),
    must: 'decide whether a user may choose reno',
    links: 0,
    rows: [
      ['cubic', 'EPERM'],
      ['reno cubic', 'success'],
    ],
    async probe(scene) {
      const fd = await scene.socket('SOCK_STREAM');
      const choose = (name: string): ReturnType<Scene['trySet']> =>
        scene.trySet(fd, 'IPPROTO_TCP', 'TCP_CONGESTION', Buffer.from(name));
      if ((await choose('cubic')).error)
        throw new SkipError('this kernel has no cubic: it needs CONFIG_TCP_CONG_CUBIC');
      return verdictOf(await scene.one(asUser(scene, choose('reno'))));
    },
  },
];

export default defineRules({
  name: 'net_tcp_offers',
  doc: `A handshake offers and accepts the options, windows and segment sizes that are set, and no others.

    Each option is tried in a SYN, in the answer to one, and on its way back from a SYN cookie.`,
  typicalSeconds: 3,
  rules,
});
