import { output } from '../../lib/index.ts';
import { type Connection, establish, MSS, PLAIN } from './support/connection.ts';
import { defineRules } from './support/play.ts';
import { echoed, offOn, type Rule } from './support/rules.ts';
import type { Scene } from './support/scene.ts';

const tcp = (file: string): string => `net.ipv4.tcp_${file}`;
const withSack = { syn: { options: { ...PLAIN, sackPermitted: Buffer.of() } } };
const roomy = { [tcp('wmem')]: '4096 1000000 1000000' };

/** The first window of every connection, in segments. */
const FLIGHT = 10;

/** Sends a window of segments, loses the first, and gives how many duplicate ACKs it takes to have it sent again. */
async function duplicatesUntilResent(connection: Connection): Promise<number | string> {
  const { scene } = connection;
  // Some kernels take the first ACK after a handshake for a window update.
  await scene.run(connection.send('A'), connection.write(MSS, FLIGHT), scene.discard());
  const looks = Array.from({ length: FLIGHT - 1 }, () =>
    scene.machine.batch([connection.send('A'), connection.info()]),
  );
  const first = (await scene.run(...looks)).findIndex(([, { resent }]) => resent > 0);
  return first < 0 ? 'never' : first + 1;
}

/** A connection that has recovered from a loss, and so has left slow start. */
async function afterLoss(scene: Scene): Promise<Connection> {
  const connection = await establish(scene);
  await duplicatesUntilResent(connection);
  await scene.run(connection.send('A', { acked: FLIGHT * MSS }), scene.discard());
  return connection;
}

/** The pacing rate in percent of a window for each round trip. */
async function pacingPercent(connection: Connection, acked: number): Promise<number> {
  const { scene } = connection;
  // TCP_INFO cuts the round trip to microseconds, which a long one makes negligible.
  const steps = [connection.write(1), scene.machine.sleep(30), connection.send('A', { acked: acked + 1 })];
  const [, { pacingRate, rttUs, mss, window }] = await scene.run(scene.machine.batch(steps), connection.info());
  return Math.round((pacingRate * rttUs) / (mss * window * 10_000));
}

/** Whether the next connection to the same host starts with the threshold that a loss has taught. */
async function remembersThreshold(scene: Scene): Promise<boolean> {
  const first = await afterLoss(scene);
  await scene.run(first.closeFirst(FLIGHT * MSS), scene.discard());
  return (await (await establish(scene, {}, 1)).info()).threshold < 2 ** 30;
}

/** Whether the ACK of bytes that have all come before, or half of them, reports them. */
const reportsDuplicate = (from: number, dataBytes: number) => async (scene: Scene) => {
  const connection = await establish(scene, withSack);
  await connection.watch(connection.send('A', { dataBytes: 100 }), connection.write(1));
  const answers = await connection.watch(
    connection.send('A', { seq: connection.seq + from, dataBytes }),
    connection.write(1),
  );
  return answers.some(({ options }) => options.sack?.readUInt32BE() === connection.seq + from);
};

const rules: Rule[] = [
  {
    tunable: tcp('reordering'),
    must: 'be how many duplicate ACKs have a segment sent again, without SACK',
    given: roomy,
    rows: echoed(2, 3, 6),
    probe: async (scene) => duplicatesUntilResent(await establish(scene)),
  },
  {
    tunable: tcp('max_reordering'),
    must: 'cap what a connection learns from more duplicate ACKs than it has segments out',
    given: roomy,
    rows: echoed(4, 7),
    async probe(scene) {
      const connection = await establish(scene);
      const duplicates = Array.from({ length: FLIGHT + 2 }, () => connection.send('A'));
      await scene.run(connection.write(MSS, FLIGHT), ...duplicates);
      return (await connection.info()).reordering;
    },
  },
  ...Object.entries({
    'an old segment': reportsDuplicate(0, 50),
    'the old half of a segment': reportsDuplicate(50, 100),
  }).map(([what, probe]): Rule => ({
    tunable: tcp('dsack'),
    must: `decide whether ${what} is reported`,
    rows: offOn(false, true),
    probe,
  })),
  {
    tunable: tcp('pacing_ss_ratio'),
    must: 'be the pacing rate in slow start',
    rows: echoed(50, 300),
    probe: async (scene) => pacingPercent(await establish(scene), 0),
  },
  {
    tunable: tcp('pacing_ca_ratio'),
    must: 'be the pacing rate after a loss',
    given: roomy,
    rows: echoed(50, 300),
    probe: async (scene) => pacingPercent(await afterLoss(scene), FLIGHT * MSS),
  },
  ...Object.entries({ no_metrics_save: 'no_ssthresh_metrics_save', no_ssthresh_metrics_save: 'no_metrics_save' }).map(
    ([file, other]): Rule => ({
      tunable: tcp(file),
      must: 'decide whether the next connection to a host starts with the threshold of the last',
      given: { ...roomy, [tcp(other)]: 0 },
      rows: offOn(true, false),
      probe: remembersThreshold,
    }),
  ),
  {
    tunable: tcp('app_win'),
    must: "decide what percentage of a buffer's window a connection may use",
    given: { [tcp('rmem')]: '4096 1000000 1000000' },
    rows: [
      [1, 50],
      [2, 75],
      [31, 100],
    ],
    async probe(scene) {
      const clampOf = async (nth: number): Promise<number> =>
        scene.get(
          (await establish(scene, { syn: { options: { ...PLAIN, scale: Buffer.of(7) } } }, nth)).fd,
          'IPPROTO_TCP',
          'TCP_WINDOW_CLAMP',
        );
      const reserved = await clampOf(0);
      await scene.stage.write({ [tcp('app_win')]: 0 });
      return Math.round((100 * reserved) / (await clampOf(1)));
    },
  },
  {
    tunable: tcp('stdurg'),
    must: 'decide which letter of the alphabet an urgent pointer of 3 names',
    rows: offOn('c', 'd'),
    async probe(scene) {
      const connection = await establish(scene);
      const urgent = scene.worker.call('recvfrom', connection.fd, output(1), 1, 'MSG_OOB', 0, 0);
      const [, { data, error }] = await scene.run(connection.send('AU', { dataBytes: 10, urgent: 3 }), urgent);
      return error ?? data.toString();
    },
  },
  {
    tunable: tcp('invalid_ratelimit'),
    must: 'decide how many of five ACKs outside the window are answered',
    rows: [
      [0, 5],
      [600_000, 1],
    ],
    async probe(scene) {
      const connection = await establish(scene);
      const stray = Array.from({ length: 5 }, () => connection.send('A', { seq: connection.seq + 2 ** 30 }));
      return (await connection.watch(...stray)).length;
    },
  },
  {
    tunable: tcp('rto_min_us'),
    must: 'be the floor for the timeout of a new connection',
    rows: [
      [5_000_000, 5],
      [60_000_000, 60],
    ],
    // The round trip comes on top, and was shorter than the second after which a SYN is sent again.
    probe: async (scene) => Math.floor((await (await establish(scene, { timeouts: true })).info()).rtoUs / 1e6),
  },
  {
    tunable: tcp('rto_max_ms'),
    must: 'cap a timeout of 100 seconds',
    rows: echoed(1000, 30_000),
    probe: async (scene) => Math.round((await (await establish(scene)).info()).rtoUs / 1e5) * 100,
  },
];

export default defineRules({
  name: 'net_tcp_flow',
  doc: `An open connection answers duplicates and strays, paces itself and remembers its path as the settings say.

    The route of each connection has a least timeout of 100 seconds, so only the test's own segments make it act.`,
  typicalSeconds: 2,
  rules,
});
