import { messages, udp } from './support/packets.ts';
import { defineRules } from './support/play.ts';
import { followsRedirect, GATEWAYS } from './support/probes.ts';
import { combined, type Row, type Rule } from './support/rules.ts';
import type { Scene } from './support/scene.ts';

const conf = (file: string, device = '*'): string => `net.ipv4.conf.${device}.${file}`;
const router = { 'net.ipv4.ip_forward': 1, 'net.ipv4.icmp_ratemask': 0 };
const both = (file: string, value: number): Record<string, number> => ({
  [conf(file, 'all')]: value,
  [conf(file, 'near')]: value,
});

/** Two ticks at the slowest rate, and a little. */
const TICKS_MS = 25;

/** How many redirects a host gets for packets that are routed back onto its link. */
const redirectsFor = (packets: number) => async (scene: Scene) => {
  const detour = udp({ from: scene.peer, to: scene.host('beyond') }, scene.port);
  const steps = Array.from({ length: packets }, (_, at) => [
    scene.machine.sleep(at ? TICKS_MS : 0),
    scene.inject(detour),
  ]);
  return messages(await scene.watch([scene.route('near', { gateway: GATEWAYS.old }), ...steps.flat()]), 'redirect')
    .length;
};

const limits = {
  ...router,
  'net.ipv4.route.redirect_number': 9,
  'net.ipv4.route.redirect_load': 0,
  'net.ipv4.route.redirect_silence': 1_000_000,
};

const rules: Rule[] = [
  {
    ...combined(conf('send_redirects'), { 0: 0, 1: 1 }),
    must: 'decide whether a host is told of a gateway on its own link',
    given: router,
    probe: redirectsFor(1),
  },
  {
    ...combined(conf('accept_redirects'), { 0: false, 1: true }),
    must: 'decide whether a host follows a redirect',
    probe: (scene) => followsRedirect(scene),
  },
  {
    tunable: conf('accept_redirects'),
    must: 'take both `all` and the link for a router to follow a redirect',
    given: { [conf('forwarding', 'near')]: 1 },
    rows: [
      [0, 1],
      [1, 0],
      [1, 1],
    ].map(([all, own]): Row => [
      { [conf('accept_redirects', 'all')]: all!, [conf('accept_redirects', 'near')]: own! },
      all === own,
    ]),
    probe: (scene) => followsRedirect(scene),
  },
  {
    ...combined(conf('secure_redirects'), { 0: true, 1: false }),
    must: 'decide whether a redirect to a gateway of no route is followed, without shared media',
    given: both('shared_media', 0),
    probe: (scene) => followsRedirect(scene, scene.peer),
  },
  {
    ...combined(conf('shared_media'), { 0: false, 1: true }),
    must: "decide whether a redirect to a gateway outside the link's subnet is followed",
    given: both('secure_redirects', 0),
    probe: (scene) => followsRedirect(scene, scene.host('far')),
  },
  {
    ...combined('net.ipv6.conf.*.accept_redirects', { 0: false, 1: true }),
    must: 'decide whether a host follows a redirect',
    probe: (scene) => followsRedirect(scene, 'fe80::3'),
  },
  {
    tunable: 'net.ipv4.route.redirect_number',
    must: 'be how many redirects one host gets',
    given: limits,
    rows: [
      [1, 1],
      [3, 3],
    ],
    probe: redirectsFor(4),
  },
  {
    tunable: 'net.ipv4.route.redirect_load',
    must: 'decide how many of three packets in a row get a redirect',
    given: limits,
    rows: [
      [0, 3],
      [100_000, 1],
    ],
    probe: redirectsFor(3),
  },
  {
    tunable: 'net.ipv4.route.redirect_silence',
    must: 'decide whether a host that has had its one redirect gets another after a pause',
    given: { ...limits, 'net.ipv4.route.redirect_number': 1 },
    rows: [
      [1, 2],
      [100_000, 1],
    ],
    probe: redirectsFor(2),
  },
];

export default defineRules({
  name: 'net_redirects',
  doc: `Redirects are sent and followed only where the settings allow, and a host that ignores them gets no more than its share.`,
  typicalSeconds: 1,
  rules,
});
