import { output } from '../../lib/index.ts';
import { defineRules } from './support/play.ts';
import { offOn, type Rule } from './support/rules.ts';
import { type Scene, verdictOf } from './support/scene.ts';
import { asUser } from './support/users.ts';

const RANGE = 'net.ipv4.ip_local_port_range';
const TYPES = { TCP: 'SOCK_STREAM', UDP: 'SOCK_DGRAM' } as const;
const WAYS = (['TCP', 'UDP'] as const).flatMap((protocol) =>
  (['bind', 'connect'] as const).map((call) => ({ protocol, call })),
);

/** The ports that the kernel chooses for five sockets. */
const portsChosen =
  ({ protocol, call }: (typeof WAYS)[number]) =>
  async (scene: Scene) => {
    const { machine, worker } = scene;
    const place = call === 'bind' ? scene.at(scene.self, 0) : scene.at(scene.peer);
    const steps = Array.from({ length: 5 }, () => {
      const fd = worker.must(
        'socket',
        scene.family === 4 ? 'AF_INET' : 'AF_INET6',
        `${TYPES[protocol]}|SOCK_NONBLOCK`,
        0,
      );
      const name = worker.call('getsockname', fd, output(28), machine.ints(28));
      return machine.batch([fd.map((made) => scene.adopt(made)), worker.call(call, fd, ...place), name]);
    });
    const ports = (await scene.run(...steps)).map(([, , { data }]) => data.readUInt16BE(2));
    return ports
      .filter(Boolean)
      .sort((a, b) => a - b)
      .join(' ');
  };

const pingSocket =
  (gid: number, ...groups: number[]) =>
  async (scene: Scene) => {
    const [domain, protocol] = scene.family === 4 ? ['AF_INET', 1] : ['AF_INET6', 58];
    return verdictOf(
      await scene.one(asUser(scene, scene.worker.call('socket', domain, 'SOCK_DGRAM', protocol), gid, ...groups)),
    );
  };

const rules: Rule[] = [
  ...WAYS.flatMap((way): Rule[] => [
    {
      tunable: RANGE,
      must: `hold all the ports that a ${way.protocol} ${way.call} chooses`,
      bothFamilies: true,
      rows: [
        ['40000 40003', '40000 40001 40002 40003'],
        ['65534 65535', '65534 65535'],
      ],
      probe: portsChosen(way),
    },
    {
      tunable: 'net.ipv4.ip_local_reserved_ports',
      must: `keep its ports from a ${way.protocol} ${way.call}`,
      given: { [RANGE]: '40000 40005' },
      rows: [
        ['40000,40002-40004', '40001 40005'],
        ['40001-40005', '40000'],
      ],
      probe: portsChosen(way),
    },
  ]),
  {
    tunable: 'net.ipv4.ip_local_reserved_ports',
    must: 'leave its ports to a bind that names them',
    links: 0,
    rows: [['40000', 'success']],
    probe: async (scene) =>
      verdictOf(
        await scene.one(scene.worker.call('bind', await scene.socket('SOCK_STREAM'), ...scene.at('0.0.0.0', 40_000))),
      ),
  },
  ...Object.entries(TYPES).flatMap(([protocol, type]): Rule[] => [
    {
      tunable: 'net.ipv4.ip_unprivileged_port_start',
      must: `decide whether a user may bind ${protocol} to ports 80 and 2000`,
      bothFamilies: true,
      rows: [
        [0, 'success success'],
        [80, 'success success'],
        [81, 'EACCES success'],
        [2000, 'EACCES success'],
        [2001, 'EACCES EACCES'],
      ],
      async probe(scene) {
        const binds = [];
        for (const port of [80, 2000])
          binds.push(scene.worker.call('bind', await scene.socket(type), ...scene.at(scene.self, port)));
        return (await scene.one(asUser(scene, scene.machine.batch(binds)))).map(verdictOf).join(' ');
      },
    },
    ...['ipv4', 'ipv6'].map((family): Rule => ({
      tunable: `net.${family}.ip_nonlocal_bind`,
      must: `decide whether ${protocol} binds to another host's address`,
      links: 0,
      rows: offOn('EADDRNOTAVAIL', 'success'),
      probe: async (scene) =>
        verdictOf(await scene.one(scene.worker.call('bind', await scene.socket(type), ...scene.at(scene.peer)))),
    })),
  ]),
  {
    tunable: 'net.ipv4.ip_unprivileged_port_start',
    must: 'decide whether the local ports may begin at 2000',
    links: 0,
    rows: [
      [2001, 'EINVAL'],
      [2000, 'success'],
    ],
    probe: async (scene) => (await scene.stage.tryWrite(RANGE, '2000 60000')) ?? 'success',
  },
  {
    tunable: 'net.ipv4.ip_autobind_reuse',
    must: 'decide whether three sockets with SO_REUSEADDR find room on two ports',
    given: { [RANGE]: '40000 40001' },
    rows: offOn('EADDRINUSE', 'success'),
    async probe(scene) {
      let last = '';
      for (let count = 0; count < 3; count++) {
        const fd = await scene.socket('SOCK_STREAM');
        const [, bound] = await scene.run(
          scene.set(fd, 'SOL_SOCKET', 'SO_REUSEADDR', 1),
          scene.worker.call('bind', fd, ...scene.at(scene.self, 0)),
        );
        last = verdictOf(bound);
      }
      return last;
    },
  },
  {
    tunable: 'net.ipv6.bindv6only',
    must: 'decide whether a wildcard socket leaves its port to IPv4',
    links: 0,
    rows: offOn('IPV6_V6ONLY 0, EADDRINUSE', 'IPV6_V6ONLY 1, success'),
    async probe(scene) {
      const [six, four] = [await scene.socket('SOCK_STREAM'), await scene.socket('SOCK_STREAM', 'AF_INET')];
      const [only, , bound] = await scene.run(
        scene.get(six, 'IPPROTO_IPV6', 'IPV6_V6ONLY'),
        scene.worker.must('bind', six, ...scene.at('::')),
        scene.worker.call('bind', four, ...scene.at('0.0.0.0')),
      );
      return `IPV6_V6ONLY ${only}, ${verdictOf(bound)}`;
    },
  },
  ...Object.entries({ 'of group 500': pingSocket(500), 'with 500 as a further group': pingSocket(9000, 7, 500) }).map(
    ([who, probe]): Rule => ({
      tunable: 'net.ipv4.ping_group_range',
      must: `decide whether a user ${who} gets a ping socket`,
      links: 0,
      bothFamilies: true,
      rows: [
        ['500 500', 'success'],
        ['501 600', 'EACCES'],
        ['400 499', 'EACCES'],
        ['400 600', 'success'],
        ['1 0', 'EACCES'],
      ],
      probe,
    }),
  ),
  {
    tunable: 'net.ipv4.ping_group_range',
    must: 'allow the highest groups like any other',
    links: 0,
    rows: [['0 4294967294', 'success']],
    probe: pingSocket(4_294_967_294),
  },
];

export default defineRules({
  name: 'net_ports',
  doc: `The kernel chooses ports from the local range less the reserved ones, and lets a socket bind only where the settings allow.

    A narrow range is used up by each way of taking a port. Privileged ports and ping groups are tried on both sides of their bounds.`,
  typicalSeconds: 2,
  rules,
});
