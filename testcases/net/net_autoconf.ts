import { tunablePath } from '../../lib/catalogue/names.ts';
import { addressBytes, be16, be32, hostIn } from './support/addresses.ts';
import { LINK_FLAGS } from './support/netlink.ts';
import { defineRules } from './support/play.ts';
import { type Advertisement, advertisement, answersPing } from './support/probes.ts';
import { combined, echoed, offOn, type Rule } from './support/rules.ts';
import type { Scene } from './support/scene.ts';

const conf = (file: string, device = '*'): string => `net.ipv6.conf.${device}.${file}`;
const hex = (address: string): string => addressBytes(address).toString('hex');

/** Each scene has a router and a prefix of its own. */
const routerOf = ({ port }: Scene): string => `fe80::${port}`;
const prefixOf = ({ port }: Scene, nth = 0): string => `2001:db8:${port}:${nth}::`;

const ON_LINK_AND_AUTONOMOUS = 0xc0;
const prefixOption = (prefix: string): Buffer =>
  Buffer.concat([Buffer.of(3, 4, 64, ON_LINK_AND_AUTONOMOUS), be32(86_400, 14_400, 0), addressBytes(prefix)]);

/** The default route that an advertisement gives. */
async function defaultRoute(
  scene: Scene,
  content: Advertisement = {},
): Promise<{ metric: number; preference: number } | undefined> {
  const { from = routerOf(scene) } = content;
  const [, routes] = await scene.run(scene.inject(advertisement({ ...content, from })), scene.table('ipv6_route'));
  const route = routes.find(([, bits, , , gateway]) => bits === '00' && gateway === hex(from));
  return route && { metric: parseInt(route[5]!, 16), preference: (parseInt(route[8]!, 16) >> 27) & 3 };
}

const takesRouter = async (scene: Scene): Promise<boolean> => !!(await defaultRoute(scene));

/** What comes of advertised prefixes. */
async function fromPrefixes(scene: Scene, count = 1): Promise<{ routes: number; addresses: number; all: number }> {
  const options = Array.from({ length: count }, (_, nth) => prefixOption(prefixOf(scene, nth)));
  const advertised = scene.inject(advertisement({ from: routerOf(scene), options }));
  const [, routes, addresses] = await scene.run(advertised, scene.table('ipv6_route'), scene.table('if_inet6'));
  const isNew = ([address]: string[]): boolean => address!.startsWith(hex(prefixOf(scene)).slice(0, 12));
  return {
    // The list repeats a line if a route is added while it is read, as when an address passes its probation.
    routes: new Set(routes.filter((route) => isNew(route) && route[1] === '40').map(([prefix]) => prefix)).size,
    addresses: addresses.filter(isNew).length,
    all: addresses.filter((address) => address.at(-1) === 'near').length,
  };
}

async function prefixGives(scene: Scene): Promise<string> {
  const { routes, addresses } = await fromPrefixes(scene);
  return `${routes} route, ${addresses} address`;
}

/** A setting of the link after an advertisement. */
const settingAfter = (file: string, content: Advertisement) => async (scene: Scene) =>
  Number(
    (await scene.run(scene.inject(advertisement(content)), scene.worker.number(tunablePath(conf(file, 'near')))))[1],
  );

/** A module's parameter or the machine's `default` may say otherwise. */
const oneAddress = { [conf('autoconf', 'near')]: 1, [conf('use_tempaddr', 'near')]: 0 };

const rules: Rule[] = [
  {
    tunable: conf('disable_ipv6'),
    must: 'decide whether a link answers a ping, and takes a new address',
    fresh: true,
    rows: [
      [{ [conf('disable_ipv6', 'lo')]: 1 }, 'true, success'],
      [1, 'false, EACCES'],
      [{ [conf('disable_ipv6', 'all')]: 1 }, 'false, EACCES'],
      [{ [conf('disable_ipv6', 'all')]: 1, [conf('disable_ipv6', 'near')]: 0 }, 'false, success'],
    ],
    async probe(scene) {
      const { stage } = scene;
      const answers = await answersPing(scene);
      return `${answers}, ${(await stage.tryAsk(stage.netlink.address(scene.indexOf('near'), hostIn(6, 'far', 1), 64))) ?? 'success'}`;
    },
  },
  {
    ...combined(conf('accept_ra'), { 0: false, 1: true, 2: true }),
    must: 'decide whether a host takes an advertised router',
    probe: takesRouter,
  },
  {
    tunable: conf('accept_ra'),
    must: 'decide whether a router takes an advertised router',
    given: { [conf('forwarding', 'near')]: 1 },
    rows: [
      [0, false],
      [1, false],
      [2, true],
    ],
    probe: takesRouter,
  },
  {
    ...combined(conf('accept_ra_defrtr'), { 0: false, 1: true }),
    must: 'decide whether an advertisement gives a default route',
    probe: takesRouter,
  },
  {
    tunable: conf('ra_defrtr_metric'),
    must: 'be the metric of an advertised default route',
    rows: echoed(1, 5000),
    probe: async (scene) => (await defaultRoute(scene))?.metric ?? 'no route',
  },
  {
    tunable: conf('accept_ra_rtr_pref'),
    must: 'decide whether a high preference is kept',
    rows: offOn(0, 1),
    probe: async (scene) => (await defaultRoute(scene, { preference: 1 }))?.preference ?? 'no route',
  },
  {
    ...combined(conf('accept_ra_pinfo'), { 0: '0 route, 0 address', 1: '1 route, 1 address' }),
    must: 'decide what an advertised prefix gives',
    probe: prefixGives,
  },
  {
    ...combined(conf('autoconf'), { 0: '1 route, 0 address', 1: '1 route, 1 address' }),
    must: 'decide what an advertised prefix gives',
    probe: prefixGives,
  },
  {
    tunable: conf('use_tempaddr'),
    must: 'decide how many addresses a prefix gives',
    rows: [
      [-1, 1],
      [0, 1],
      [1, 2],
      [2, 2],
    ],
    probe: async (scene) => (await fromPrefixes(scene)).addresses,
  },
  {
    tunable: conf('max_addresses'),
    must: 'stop prefixes from giving a link more addresses than that',
    fresh: true,
    rows: echoed(3, 7),
    probe: async (scene) => (await fromPrefixes(scene, 6)).all,
  },
  {
    tunable: conf('accept_ra_mtu'),
    must: "decide whether an advertised MTU becomes the link's",
    fresh: true,
    rows: offOn(1500, 1400),
    probe: settingAfter('mtu', { options: [Buffer.concat([be16(0x0501, 0), be32(1400)])] }),
  },
  {
    tunable: conf('accept_ra_min_hop_limit'),
    must: "decide whether an advertised hop limit of 30 becomes the link's",
    fresh: true,
    rows: [
      [31, 64],
      [30, 30],
    ],
    probe: settingAfter('hop_limit', { hopLimit: 30 }),
  },
  {
    tunable: conf('keep_addr_on_down'),
    must: 'decide whether an address outlives its link going down',
    fresh: true,
    rows: [
      [0, false],
      [1, true],
      [{ [conf('keep_addr_on_down', 'all')]: 1, [conf('keep_addr_on_down', 'near')]: -1 }, true],
      [{ [conf('keep_addr_on_down', 'all')]: -1, [conf('keep_addr_on_down', 'near')]: 1 }, false],
    ],
    async probe(scene) {
      const { stage } = scene;
      const down = stage.ask(stage.netlink.link(scene.indexOf('near'), 0, LINK_FLAGS.up), 'take the link down');
      return (await scene.run(down, scene.table('if_inet6')))[1].some(([address]) => address === hex(scene.self));
    },
  },
];

export default defineRules({
  name: 'net_autoconf',
  doc: `A link takes from a router's advertisement only what its settings allow, and has no IPv6 once that is disabled.`,
  typicalSeconds: 2,
  rules: rules.map((rule) => ({ ...rule, given: { ...oneAddress, ...rule.given } })),
});
