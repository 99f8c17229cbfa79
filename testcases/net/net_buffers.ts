import { output } from '../../lib/index.ts';
import { addressBytes, shorts } from './support/addresses.ts';
import { Connection, establish } from './support/connection.ts';
import { defineRules } from './support/play.ts';
import { echoed, offOn, type Rule } from './support/rules.ts';
import { type Scene, verdictOf } from './support/scene.ts';

const MIB = 2 ** 20;
const SO_TXREHASH = 74;

async function optionOfNew(
  scene: Scene,
  type: 'SOCK_DGRAM' | 'SOCK_STREAM',
  option: string | number,
  domain?: string,
): Promise<number> {
  return scene.one(scene.get(await scene.socket(type, domain), 'SOL_SOCKET', option));
}

function bufferRules(side: 'r' | 'w', option: string): Rule[] {
  const granted = (asked: number, how: string) => async (scene: Scene) => {
    const fd = await scene.socket('SOCK_DGRAM');
    return (await scene.run(scene.set(fd, 'SOL_SOCKET', how, asked), scene.get(fd, 'SOL_SOCKET', option)))[1];
  };
  return [
    ...['AF_INET', 'AF_UNIX'].map((domain): Rule => ({
      tunable: `net.core.${side}mem_default`,
      must: `be the ${option} of a new ${domain} datagram socket`,
      links: 0,
      rows: echoed(65_536, 16 * MIB + 1),
      probe: (scene) => optionOfNew(scene, 'SOCK_DGRAM', option, domain),
    })),
    {
      tunable: `net.core.${side}mem_max`,
      must: `cap a request of 64 MiB by ${option}, which is then doubled`,
      links: 0,
      rows: [65_536, 64 * MIB - 1, 64 * MIB, 64 * MIB + 1].map((most) => [most, 2 * Math.min(most, 64 * MIB)]),
      probe: granted(64 * MIB, option),
    },
    {
      tunable: `net.core.${side}mem_max`,
      must: `not bind ${option}FORCE`,
      links: 0,
      rows: [[64 * MIB, 256 * MIB]],
      probe: granted(128 * MIB, `${option}FORCE`),
    },
    {
      tunable: `net.ipv4.tcp_${side}mem`,
      must: `give a new TCP socket its ${option}`,
      links: 0,
      rows: [20_000, 300_001].map((bytes) => [`4096 ${bytes} ${MIB}`, bytes]),
      probe: (scene) => optionOfNew(scene, 'SOCK_STREAM', option),
    },
  ];
}

const membership = (group: number, ...source: string[]): Buffer =>
  Buffer.concat([`233.252.0.${group}`, '192.0.2.1', ...source].map(addressBytes));

/** How many of these requests a socket is granted, and the first refusal. */
async function grants(scene: Scene, option: string, requests: Buffer[]): Promise<string> {
  const fd = await scene.socket('SOCK_DGRAM');
  const outcomes = await scene.run(...requests.map((request) => scene.trySet(fd, 'IPPROTO_IP', option, request)));
  return `${outcomes.filter(({ error }) => !error).length}, then ${outcomes.find(({ error }) => error)?.error ?? 'no refusal'}`;
}

/** Sets a filter of five sources, as a struct ip_msfilter or group_filter, padded to 1000 bytes. */
const filterOfFive = (option: 'IP_MSFILTER' | 'MCAST_MSFILTER') => async (scene: Scene) => {
  const { machine } = scene;
  const storage = (address: string): Buffer => Buffer.concat([scene.at(address, 0)[0] as Buffer], 128);
  const sources = [2, 3, 4, 5, 6].map((host) => `203.0.113.${host}`);
  const parts =
    option === 'IP_MSFILTER'
      ? [membership(1), machine.ints(1, 5), ...sources.map(addressBytes)]
      : [machine.ints(scene.indexOf('near'), 0), storage('233.252.0.1'), machine.ints(1, 5), ...sources.map(storage)];
  const fd = await scene.socket('SOCK_DGRAM');
  const join = scene.set(fd, 'IPPROTO_IP', 'IP_ADD_MEMBERSHIP', membership(1));
  return verdictOf((await scene.run(join, scene.trySet(fd, 'IPPROTO_IP', option, Buffer.concat(parts, 1000))))[1]);
};

const rules: Rule[] = [
  ...bufferRules('r', 'SO_RCVBUF'),
  ...bufferRules('w', 'SO_SNDBUF'),
  {
    tunable: 'net.ipv4.tcp_rmem',
    must: 'cap SO_RCVLOWAT at half of its greatest size',
    links: 0,
    rows: [200_000, 3_000_000].map((most) => [`4096 65536 ${most}`, most / 2]),
    async probe(scene) {
      const fd = await scene.socket('SOCK_STREAM');
      return (
        await scene.run(
          scene.set(fd, 'SOL_SOCKET', 'SO_RCVLOWAT', 64 * MIB),
          scene.get(fd, 'SOL_SOCKET', 'SO_RCVLOWAT'),
        )
      )[1];
    },
  },
  {
    tunable: 'net.ipv4.tcp_rmem',
    must: 'give a SYN the window scale that its greatest size or net.core.rmem_max needs',
    rows: [
      [{ 'net.ipv4.tcp_rmem': `4096 65536 ${MIB}`, 'net.core.rmem_max': 64 * MIB }, 11],
      [{ 'net.ipv4.tcp_rmem': `4096 65536 ${256 * MIB - 1}`, 'net.core.rmem_max': 64 * MIB }, 12],
      [{ 'net.ipv4.tcp_rmem': `4096 65536 ${256 * MIB}`, 'net.core.rmem_max': 64 * MIB }, 13],
    ],
    probe: async (scene) => (await new Connection(scene).dial()).options.scale?.[0] ?? 'none',
  },
  {
    tunable: 'net.ipv4.tcp_wmem',
    must: 'stop the send buffer of a new connection at its greatest size',
    rows: [12_000, 20_000].map((most) => [`4096 8192 ${most}`, most]),
    probe: async (scene) => scene.one(scene.get((await establish(scene)).fd, 'SOL_SOCKET', 'SO_SNDBUF')),
  },
  {
    tunable: 'net.ipv4.tcp_notsent_lowat',
    must: 'end writes of 100 bytes once that many bytes are unsent',
    given: { 'net.ipv4.tcp_wmem': `4096 ${MIB} ${MIB}` },
    rows: [
      [1, 1],
      [500, 5],
      [501, 6],
      [2 ** 32 - 1, 20],
    ],
    probe: async (scene) => scene.one((await establish(scene, { syn: { window: 0 } })).write(100, 20, 'MSG_EOR')),
  },
  {
    tunable: 'net.unix.max_dgram_qlen',
    must: 'let one datagram more than its value wait',
    links: 0,
    rows: [0, 1, 25].map((most) => [most, `${most + 1}, then EAGAIN`]),
    async probe(scene) {
      const { machine, worker } = scene;
      const name = Buffer.concat([shorts(machine, 1), Buffer.from(`\0queue${scene.port}`)]);
      const [reader, writer] = [
        await scene.socket('SOCK_DGRAM', 'AF_UNIX'),
        await scene.socket('SOCK_DGRAM', 'AF_UNIX'),
      ];
      const [, , { value, error }] = await scene.run(
        worker.must('bind', reader, name, name.length),
        scene.set(writer, 'SOL_SOCKET', 'SO_SNDBUFFORCE', MIB),
        worker.repeat(50, 'sendto', writer, output(1, true), 1, 0, name, name.length),
      );
      return `${value}, then ${error}`;
    },
  },
  {
    tunable: 'net.core.optmem_max',
    must: 'bound the memory of memberships',
    rows: [
      [1, '0, then ENOBUFS'],
      [MIB, '3, then no refusal'],
    ],
    probe: (scene) =>
      grants(
        scene,
        'IP_ADD_MEMBERSHIP',
        [1, 2, 3].map((group) => membership(group)),
      ),
  },
  {
    tunable: 'net.ipv4.igmp_max_memberships',
    must: 'be how many groups a socket may join',
    rows: [0, 1, 22].map((most) => [most, `${most}, then ENOBUFS`]),
    probe: (scene) =>
      grants(
        scene,
        'IP_ADD_MEMBERSHIP',
        Array.from({ length: 24 }, (_, at) => membership(at + 1)),
      ),
  },
  {
    tunable: 'net.ipv4.igmp_max_msf',
    must: 'be how many sources a socket may add to a group',
    rows: [1, 12].map((most) => [most, `${most}, then ENOBUFS`]),
    probe: (scene) =>
      grants(
        scene,
        'IP_ADD_SOURCE_MEMBERSHIP',
        Array.from({ length: 14 }, (_, at) => membership(1, `203.0.113.${at + 1}`)),
      ),
  },
  ...(['IP_MSFILTER', 'MCAST_MSFILTER'] as const).flatMap((option): Rule[] => [
    {
      tunable: 'net.ipv4.igmp_max_msf',
      must: `decide whether ${option} takes five sources`,
      rows: [
        [4, 'ENOBUFS'],
        [5, 'success'],
      ],
      probe: filterOfFive(option),
    },
    {
      tunable: 'net.core.optmem_max',
      must: `decide whether ${option} takes 1000 bytes`,
      rows: [
        [999, 'ENOBUFS'],
        [1000, 'success'],
      ],
      probe: filterOfFive(option),
    },
  ]),
  {
    tunable: 'net.core.busy_read',
    must: 'be the SO_BUSY_POLL of a new socket',
    links: 0,
    rows: echoed(0, 50),
    probe: (scene) => optionOfNew(scene, 'SOCK_DGRAM', 'SO_BUSY_POLL'),
  },
  {
    tunable: 'net.core.txrehash',
    must: 'be the SO_TXREHASH of a new socket',
    links: 0,
    rows: offOn(0, 1),
    probe: (scene) => optionOfNew(scene, 'SOCK_STREAM', SO_TXREHASH),
  },
];

export default defineRules({
  name: 'net_buffers',
  doc: `A socket starts with the default buffer sizes, and gets no more memory, messages or groups than the limits allow.

    Each limit is tried on both sides. Those of \`net.core\` hold for the whole machine, and last for one request.`,
  typicalSeconds: 2,
  rules,
});
