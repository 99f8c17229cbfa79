import type { Step } from '../../lib/index.ts';
import { type Connection, establish, STATES } from './support/connection.ts';
import { defineRules } from './support/play.ts';
import { echoed, offOn, type Rule } from './support/rules.ts';
import { Disturbed } from './support/scene.ts';

const tcp = (file: string): string => `net.ipv4.tcp_${file}`;

const SOCKET_OPTIONS = {
  keepalive_time: 'TCP_KEEPIDLE',
  keepalive_intvl: 'TCP_KEEPINTVL',
  keepalive_probes: 'TCP_KEEPCNT',
  fin_timeout: 'TCP_LINGER2',
  syn_retries: 'TCP_SYNCNT',
};

/** The seconds to which some steps set the connection's timer. */
async function timerAfter(connection: Connection, steps: Step<unknown>[]): Promise<number | string> {
  const { scene } = connection;
  const before = await scene.nowMs();
  const [, listed] = await scene.run(scene.machine.batch(steps), connection.listed());
  const passedMs = (await scene.nowMs()) - before;
  if (passedMs > 400) throw new Disturbed('too much time has passed to tell what a timer was set to');
  return listed ? Math.round(listed.timerSeconds) : 'no socket';
}

const isWaiting = async (connection: Connection): Promise<boolean> =>
  (await connection.listed())?.state === STATES.timeWait;

const rules: Rule[] = [
  ...Object.entries(SOCKET_OPTIONS).map(([file, option]): Rule => ({
    tunable: tcp(file),
    must: `be the ${option} of a new socket`,
    links: 0,
    rows: echoed(1, 100),
    probe: async (scene) => scene.get(await scene.socket('SOCK_STREAM'), 'IPPROTO_TCP', option),
  })),
  {
    tunable: tcp('keepalive_time'),
    must: 'be the seconds until an idle connection is probed',
    bothFamilies: true,
    rows: echoed(30, 20_000),
    async probe(scene) {
      const connection = await establish(scene);
      return timerAfter(connection, [scene.set(connection.fd, 'SOL_SOCKET', 'SO_KEEPALIVE', 1)]);
    },
  },
  {
    tunable: tcp('fin_timeout'),
    must: "be the seconds for which a closed socket waits for its peer's FIN",
    bothFamilies: true,
    rows: echoed(15, 45),
    async probe(scene) {
      // The wait is never below three and a half timeouts.
      const connection = await establish(scene, { leastRtoMs: 1000 });
      return timerAfter(connection, [connection.abandon(), connection.send('A', { acked: 1 })]);
    },
  },
  {
    tunable: tcp('max_tw_buckets'),
    must: 'be how many of four closed sockets go into TIME_WAIT',
    fresh: true,
    rows: echoed(0, 3),
    async probe(scene) {
      let waiting = 0;
      for (let nth = 0; nth < 4; nth++) {
        const connection = await establish(scene, {}, nth);
        await connection.closeFirst();
        waiting += Number(await isWaiting(connection));
      }
      return waiting;
    },
  },
  {
    tunable: tcp('rfc1337'),
    must: 'decide whether TIME_WAIT outlasts a reset',
    bothFamilies: true,
    rows: offOn(false, true),
    async probe(scene) {
      const connection = await establish(scene);
      await connection.closeFirst();
      if (!(await isWaiting(connection))) return 'no TIME_WAIT';
      await connection.send('R', { seq: connection.seq + 1 });
      return isWaiting(connection);
    },
  },
];

export default defineRules({
  name: 'net_tcp_closing',
  doc: `Keepalive and the waits of a closed socket last as long as is set, and TIME_WAIT keeps to its limit.

    A long wait is read from the socket's timer, and not sat out.`,
  typicalSeconds: 1,
  rules,
});
