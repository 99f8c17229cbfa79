import { hostIn } from './support/addresses.ts';
import { Connection, establish, EVERYTHING, type Info, listen, MSS, PLAIN, STATES } from './support/connection.ts';
import { NEIGHBOUR_STATES } from './support/netlink.ts';
import { MACS, messages, type Traffic } from './support/packets.ts';
import { defineRules } from './support/play.ts';
import { followsRedirect, GATEWAYS, pathMtu, pathMtuAfter, reassembles } from './support/probes.ts';
import { echoed, offOn, type Rule } from './support/rules.ts';
import { Disturbed, type Scene, verdictOf } from './support/scene.ts';
import type { SeenSegment } from './support/segments.ts';

const tcp = (file: string): string => `net.ipv4.tcp_${file}`;

/** The first segments that the kernel sends, up to `most`, until its socket is gone. */
async function sentUntilEnd(connection: Connection, most: number): Promise<SeenSegment[]> {
  const sent: SeenSegment[] = [];
  await connection.scene.until(async () => {
    const isGone = !(await connection.listed());
    sent.push(...(await connection.watch()).filter(({ flags }) => !flags.includes('R')));
    return isGone || sent.length >= most;
  });
  return sent.slice(0, most);
}

/** The connection after it has sent data again so many times. */
async function afterTimeouts(connection: Connection, times: number): Promise<Info> {
  await connection.scene.until(async () => (await connection.info()).resent >= times);
  return connection.info();
}

/**
 * Whether a connection with unanswered data ends in its time: not before that many timeouts of 200 ms, each twice the
 * last, would have passed, and at the first real one after that.
 */
const endsInTime = (file: string, start: (connection: Connection) => PromiseLike<unknown>) => async (scene: Scene) => {
  const retries = Number(await scene.worker.number(`/proc/sys/net/ipv4/tcp_${file}`));
  const connection = await establish(scene, { timeouts: true });
  const since = await scene.nowMs();
  await start(connection);
  const sent = await sentUntilEnd(connection, retries + 3);
  if (sent.length > retries + 2 || (await connection.listed())) return 'too late';
  const TICK_MS = 10;
  return (await scene.nowMs()) - since + TICK_MS < ((2 << retries) - 1) * 200 ? 'too early' : 'in time';
};

const solicitations = (scene: Scene, traffic: Traffic): { mac?: string }[] =>
  scene.family === 4 ? traffic.arps : messages(traffic, 135);

/** How often a silent neighbour is asked for directly, and by broadcast or multicast, until the kernel gives up. */
const probesOf = (stale: boolean) => async (scene: Scene) => {
  const { stage, peer } = scene;
  const fd = await scene.socket('SOCK_DGRAM');
  const known = stale
    ? [
        stage.ask(
          stage.netlink.neighbour(scene.indexOf('near'), peer, MACS.peer, NEIGHBOUR_STATES.stale),
          'add a neighbour',
        ),
      ]
    : [];
  const asked = solicitations(scene, await scene.watch([...known, scene.sendTo(fd, peer)]));
  const failed = await scene.until(async () =>
    stage.netlink.isInState(
      await stage.query(stage.netlink.getNeighbour(scene.indexOf('near'), peer), 28),
      NEIGHBOUR_STATES.failed,
    ),
  );
  asked.push(...solicitations(scene, await scene.watch()));
  const direct = asked.filter(({ mac }) => mac === MACS.peer).length;
  return failed ? `${direct} direct, ${asked.length - direct} to all` : 'it never gives up';
};

function neighbourRules(family: string): Rule[] {
  const neigh = (file: string, device = 'near'): string => `net.${family}.neigh.${device}.${file}`;
  const given = {
    ...{ [neigh('retrans_time_ms')]: 100, [neigh('delay_first_probe_time')]: 0, [neigh('app_solicit')]: 0 },
    ...{
      [neigh('mcast_solicit')]: 3,
      [neigh('ucast_solicit')]: 1,
      [neigh('mcast_resolicit')]: 0,
      [neigh('base_reachable_time_ms')]: 0,
    },
  };
  const rule = (file: string, must: string, stale: boolean, rows: Rule['rows']): Rule => ({
    tunable: neigh(file, '*'),
    must,
    neighbours: true,
    given,
    rows,
    probe: probesOf(stale),
  });
  return [
    rule('mcast_solicit', 'be how often an unknown neighbour is asked for', false, [[5, '0 direct, 5 to all']]),
    rule('ucast_solicit', 'be how often a stale neighbour is probed', true, [[4, '4 direct, 0 to all']]),
    rule('mcast_resolicit', 'be how often a stale neighbour is then asked for', true, [[2, '1 direct, 2 to all']]),
  ];
}

/** Rows for a wait of one second and one of ten minutes, which are told apart a little after the first has ended. */
const LASTS = {
  rows: [
    [1, false],
    [600, true],
  ],
  afterMs: 1500,
} as const;

const rules: Rule[] = [
  {
    tunable: tcp('syn_retries'),
    must: 'be how often a SYN is sent again',
    before: '6.5',
    rows: echoed(1),
    probe: synsAgain,
  },
  {
    tunable: tcp('syn_retries'),
    must: 'be how often a SYN is sent again, beside the linear timeouts',
    since: '6.5',
    given: { [tcp('syn_linear_timeouts')]: 0 },
    rows: echoed(1),
    probe: synsAgain,
  },
  {
    tunable: tcp('synack_retries'),
    must: 'be how often a SYN-ACK is sent again',
    rows: echoed(0, 1),
    async probe(scene) {
      await listen(scene);
      const connection = new Connection(scene);
      await connection.send('S');
      return (await sentUntilEnd(connection, 3)).length - 1;
    },
  },
  {
    tunable: tcp('ecn_fallback'),
    must: 'decide the flags of a SYN that is sent again',
    given: { [tcp('ecn')]: 1 },
    rows: offOn('SEC', 'S'),
    async probe(scene) {
      const connection = new Connection(scene);
      await connection.dial();
      return (await sentUntilEnd(connection, 1))[0]?.flags ?? 'none';
    },
  },
  {
    tunable: tcp('keepalive_probes'),
    must: 'be how many probes a silent peer gets, a net.ipv4.tcp_keepalive_intvl apart',
    given: { [tcp('keepalive_time')]: 1, [tcp('keepalive_intvl')]: 1 },
    rows: [1, 2].map((probes) => [probes, `${probes}, then ETIMEDOUT`]),
    async probe(scene) {
      const connection = await establish(scene);
      await scene.set(connection.fd, 'SOL_SOCKET', 'SO_KEEPALIVE', 1);
      return `${(await sentUntilEnd(connection, 3)).length}, then ${await connection.error()}`;
    },
  },
  {
    tunable: tcp('retries2'),
    must: 'end a connection whose data goes unanswered',
    rows: [
      [1, 'in time'],
      [2, 'in time'],
    ],
    probe: endsInTime('retries2', (connection) => connection.write(10)),
  },
  {
    tunable: tcp('retries2'),
    must: 'be how many probes a closed window gets',
    rows: echoed(1, 2),
    async probe(scene) {
      const connection = await establish(scene, { timeouts: true, syn: { window: 0 } });
      await connection.write(10);
      return (await sentUntilEnd(connection, 3)).length;
    },
  },
  {
    tunable: tcp('orphan_retries'),
    must: 'end a closed socket whose FIN goes unanswered',
    rows: [
      [1, 'in time'],
      [2, 'in time'],
    ],
    probe: endsInTime('orphan_retries', (connection) => connection.abandon()),
  },
  {
    tunable: tcp('thin_linear_timeouts'),
    must: 'decide whether the timeout of a thin stream doubles',
    rows: offOn(true, false),
    async probe(scene) {
      const connection = await establish(scene, { leastRtoMs: 1000 });
      await connection.write(10);
      const { backoff, resent } = await afterTimeouts(connection, 1);
      if (resent > 6) throw new Disturbed('the six timeouts that stay the same had passed before they were read');
      return backoff > 0;
    },
  },
  {
    tunable: tcp('early_retrans'),
    must: 'decide whether a lost tail is probed for',
    rows: [
      [0, false],
      [3, true],
      [4, true],
    ],
    async probe(scene) {
      const connection = await establish(scene, {
        timeouts: true,
        syn: { options: { ...PLAIN, sackPermitted: Buffer.of() } },
      });
      await connection.write(10, 2);
      await afterTimeouts(connection, 1);
      return (await scene.counter('netstat', 'TCPLossProbes')) > 0;
    },
  },
  {
    tunable: tcp('retrans_collapse'),
    must: 'decide how many of three segments of 10 bytes are sent again as one',
    rows: offOn(1, 3),
    async probe(scene) {
      const connection = await establish(scene, { leastRtoMs: 1000 });
      // Segments that still wait on the link cannot be joined.
      const [, sent] = await scene.run(connection.write(10, 3), scene.discard());
      if (sent !== 3) throw new Disturbed('a timeout came before the first segments were read');
      return ((await sentUntilEnd(connection, 1))[0]?.dataBytes ?? 0) / 10;
    },
  },
  {
    tunable: tcp('retries1'),
    must: 'decide whether the second timeout makes segments fall to net.ipv4.tcp_base_mss',
    given: { [tcp('mtu_probing')]: 1, [tcp('base_mss')]: 600 },
    rows: [
      [0, true],
      [20, false],
    ],
    async probe(scene) {
      const connection = await establish(scene, { timeouts: true });
      await connection.write(10);
      return (await afterTimeouts(connection, 2)).mss <= 600;
    },
  },
  ...['mtu_probe_floor', 'min_snd_mss'].map((file): Rule => ({
    tunable: tcp(file),
    must: 'be the floor for the segments of a connection that halves them at each timeout',
    given: { [tcp('mtu_probing')]: 2, [tcp('retries1')]: 0, [tcp('base_mss')]: MSS },
    rows: echoed(800),
    async probe(scene) {
      const connection = await establish(scene, { timeouts: true });
      await connection.write(10);
      return (await afterTimeouts(connection, 2)).mss;
    },
  })),
  {
    tunable: tcp('slow_start_after_idle'),
    must: 'decide the window of a connection that has doubled it and then idled',
    given: { [tcp('wmem')]: '4096 1000000 1000000' },
    rows: offOn(20, 10),
    async probe(scene) {
      const connection = await establish(scene, { leastRtoMs: 500 });
      const [, , grown] = await scene.run(
        connection.write(MSS, 10),
        connection.send('A', { acked: 10 * MSS }),
        connection.info(),
      );
      if (grown.resent > 0) throw new Disturbed('a timeout came before the ACK');
      await scene.pause(grown.rtoUs / 1000 + 50);
      const [, { window, resent }] = await scene.run(connection.write(1), connection.info());
      if (resent > 0) throw new Disturbed('a timeout came before the window was read');
      return window;
    },
  },
  {
    tunable: tcp('tw_reuse'),
    must: 'decide whether a connect takes the only port, a second into its TIME_WAIT',
    given: { 'net.ipv4.ip_local_port_range': '40000 40000' },
    rows: [
      [0, 'EADDRNOTAVAIL'],
      [1, 'EINPROGRESS'],
      [2, 'EADDRNOTAVAIL'],
    ],
    async probe(scene) {
      const connection = await establish(scene, { syn: { options: EVERYTHING } });
      const [, listed] = await scene.run(connection.closeFirst(), connection.listed());
      if (listed?.state !== STATES.timeWait) return 'no TIME_WAIT';
      await scene.pause(1100);
      return verdictOf(
        await scene.worker.call(
          'connect',
          await scene.socket('SOCK_STREAM'),
          ...scene.at(scene.peer, connection.peerPort),
        ),
      );
    },
  },
  {
    tunable: tcp('challenge_ack_limit'),
    must: 'hold the answers to 20 SYNs on an open connection to half as many again in each second',
    given: { [tcp('invalid_ratelimit')]: 0 },
    rows: [[4, 'held']],
    async probe(scene) {
      const connection = await establish(scene);
      await scene.pause(1100); // older kernels keep one count for all namespaces, and renew it each second
      const since = await scene.nowMs();
      const answers = (await connection.watch(...Array.from({ length: 20 }, () => connection.send('S')))).length;
      if ((await scene.nowMs()) - since > 1000) throw new Disturbed('the SYNs took more than a second');
      return answers >= 2 && answers <= 2 * 6 ? 'held' : answers;
    },
  },
  ...['net.ipv4.ipfrag_time', 'net.ipv6.ip6frag_time'].map((tunable): Rule => ({
    tunable,
    must: 'decide whether a fragment still waits after a second and a half',
    rows: LASTS.rows,
    probe: (scene) => reassembles(scene, () => scene.pause(LASTS.afterMs)),
  })),
  {
    tunable: 'net.ipv4.route.mtu_expires',
    must: 'decide whether a path MTU is still known after a second and a half',
    rows: LASTS.rows,
    async probe(scene) {
      await pathMtuAfter(scene, 1000);
      await scene.pause(LASTS.afterMs);
      return (await pathMtu(scene)) === 1000;
    },
  },
  {
    tunable: 'net.ipv4.route.gc_timeout',
    must: 'decide whether a redirect is still followed after a second and a half',
    rows: LASTS.rows,
    async probe(scene) {
      await followsRedirect(scene);
      await scene.pause(LASTS.afterMs);
      return (await scene.gatewayTo(scene.host('beyond'))) === GATEWAYS.better;
    },
  },
  ...neighbourRules('ipv4'),
  ...neighbourRules('ipv6'),
  {
    tunable: 'net.ipv6.conf.*.dad_transmits',
    must: 'be how many probes a new address waits for',
    neighbours: true,
    given: checking(1),
    rows: echoed(1, 4),
    probe: duplicateProbes,
  },
  {
    tunable: 'net.ipv6.conf.*.accept_dad',
    must: 'decide whether a new address is probed for',
    neighbours: true,
    given: checking(0),
    rows: [
      [0, 0],
      [1, 1],
      [{ 'net.ipv6.conf.all.accept_dad': 1 }, 1],
    ],
    probe: duplicateProbes,
  },
];

async function synsAgain(scene: Scene): Promise<number> {
  const connection = new Connection(scene);
  await connection.dial();
  return (await sentUntilEnd(connection, 2)).length;
}

function checking(mode: number): NonNullable<Rule['given']> {
  const conf = 'net.ipv6.conf.near';
  return {
    [`${conf}.accept_dad`]: mode,
    [`${conf}.router_solicitation_delay`]: 0,
    'net.ipv6.neigh.near.retrans_time_ms': 100,
  };
}

async function duplicateProbes(scene: Scene): Promise<number> {
  const address = hostIn(6, 'far', 1);
  await scene.addAddress('near', address, 64, { checked: true });
  await scene.stage.awaitAddress(address);
  return messages(await scene.watch(), 135).filter(({ to }) => to === 'ff02::1:ff00:1').length;
}

export default defineRules({
  name: 'net_timers',
  doc: `Retries, probes and memories end when their settings say.

    Each is set to the shortest span that tells it from its default, and all run out at the same time, each in a
    namespace of its own. Packets are counted; a clock is asked only whether something came too early.`,
  typicalSeconds: 5,
  together: true,
  rules,
});
