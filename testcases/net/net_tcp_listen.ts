import { Connection, listen } from './support/connection.ts';
import { defineRules } from './support/play.ts';
import { offOn, type Rule } from './support/rules.ts';
import type { Scene } from './support/scene.ts';

const tcp = (file: string): string => `net.ipv4.tcp_${file}`;
const noCookies = { [tcp('syncookies')]: 0 };

/** How many of some SYNs, each from another port, are answered. */
async function answeredOf(scene: Scene, count: number): Promise<number> {
  const callers = Array.from({ length: count }, (_, nth) => new Connection(scene, nth));
  const traffic = await scene.watch(callers.map((caller) => caller.send('S')));
  return callers.filter((caller) => caller.among(traffic).length > 0).length;
}

/** How many of six handshakes end in the accept queue. */
const queued = (backlog: number) => async (scene: Scene) => {
  const listener = await listen(scene, backlog);
  for (let nth = 0; nth < 6; nth++) {
    const caller = new Connection(scene, nth);
    if (await caller.knock()) await caller.send('A');
  }
  const accepts = await scene.run(...Array.from({ length: 6 }, () => scene.worker.call('accept4', listener, 0, 0, 0)));
  return accepts.filter(({ error }) => !error).map(({ value }) => scene.adopt(value)).length;
};

const rules: Rule[] = [
  {
    tunable: 'net.core.somaxconn',
    must: 'cap a backlog of 4, of which one connection more may wait',
    bothFamilies: true,
    rows: [
      [1, 2],
      [3, 4],
      [4, 5],
      [65_536, 5],
    ],
    probe: queued(4),
  },
  {
    tunable: 'net.core.somaxconn',
    must: 'stand for a backlog of -1',
    rows: [[2, 3]],
    probe: queued(-1),
  },
  {
    tunable: 'net.core.somaxconn',
    must: 'cap a fast open queue of 100',
    links: 0,
    rows: [
      [99, 99],
      [101, 100],
    ],
    async probe(scene) {
      const fd = await scene.socket('SOCK_STREAM');
      return (
        await scene.run(scene.set(fd, 'IPPROTO_TCP', 'TCP_FASTOPEN', 100), scene.get(fd, 'IPPROTO_TCP', 'TCP_FASTOPEN'))
      )[1];
    },
  },
  {
    tunable: tcp('fwmark_accept'),
    must: 'decide whether an accepted socket has the mark 7 of its SYN',
    rows: offOn(0, 7),
    // Only loopback carries a mark from one socket to another.
    async probe(scene) {
      const { worker } = scene;
      const [listener, caller] = [await listen(scene), await scene.socket('SOCK_STREAM')];
      await scene.run(
        scene.set(caller, 'SOL_SOCKET', 'SO_MARK', 7),
        worker.call('connect', caller, ...scene.at(scene.self)),
      );
      const accepted = await scene.until(async () => {
        const { error, value } = await worker.call('accept4', listener, 0, 0, 0);
        return !error && scene.adopt(value);
      });
      return accepted === undefined ? 'no connection' : scene.get(accepted, 'SOL_SOCKET', 'SO_MARK');
    },
  },
  {
    tunable: tcp('max_syn_backlog'),
    must: 'keep its last quarter from unknown hosts while cookies are off',
    bothFamilies: true,
    given: noCookies,
    rows: [4, 8, 12].map((most) => [most, most - most / 4 + 1]),
    probe: async (scene) => (await listen(scene), answeredOf(scene, 12)),
  },
  {
    tunable: tcp('syncookies'),
    must: 'decide what six SYNs to a listener with a backlog of 2 get',
    bothFamilies: true,
    rows: [
      [0, 'some answered, no cookies'],
      [1, 'all answered, some cookies'],
      [2, 'all answered, all cookies'],
    ],
    async probe(scene) {
      await listen(scene, 2);
      const before = await scene.counter('netstat', 'SyncookiesSent');
      const answered = await answeredOf(scene, 6);
      const cookies = (await scene.counter('netstat', 'SyncookiesSent')) - before;
      const share = (count: number): string => (count === 0 ? 'no' : count < 6 ? 'some' : 'all');
      return `${share(answered)} answered, ${share(cookies)} cookies`;
    },
  },
  {
    tunable: tcp('syncookies'),
    must: 'decide whether a cookie that was sent earlier still opens a connection',
    bothFamilies: true,
    rows: [[{ [tcp('syncookies')]: 2 }, 'true with 1, false with 0']],
    async probe(scene) {
      const listener = await listen(scene);
      const callers = [0, 1].map((nth) => new Connection(scene, nth));
      for (const caller of callers) await caller.knock();
      const verdicts = [];
      for (const mode of [1, 0]) {
        await scene.one(scene.stage.write({ [tcp('syncookies')]: mode }));
        verdicts.push(`${await callers[mode]!.accept(listener)} with ${mode}`);
      }
      return verdicts.join(', ');
    },
  },
  {
    tunable: tcp('abort_on_overflow'),
    must: 'decide whether a handshake that ends at a full accept queue is reset',
    bothFamilies: true,
    given: noCookies,
    rows: offOn(false, true),
    async probe(scene) {
      const listener = await listen(scene);
      const [first, late] = [new Connection(scene, 0), new Connection(scene, 1)];
      for (const caller of [first, late]) await caller.knock();
      const answers = await late.watch(scene.worker.must('listen', listener, 0), first.send('A'), late.send('A'));
      return answers.some(({ flags }) => flags.includes('R'));
    },
  },
  {
    tunable: tcp('migrate_req'),
    must: "decide whether a closed listener's connection goes to another on its port",
    rows: offOn(false, true),
    async probe(scene) {
      const sharing = (): Promise<bigint> =>
        listen(scene, 10, (fd) => [scene.set(fd, 'SOL_SOCKET', 'SO_REUSEPORT', 1)]);
      const [first, caller] = [await sharing(), new Connection(scene)];
      await caller.knock();
      await caller.send('A');
      const second = await sharing();
      const [, { error, value }] = await scene.run(scene.close(first), scene.worker.call('accept4', second, 0, 0, 0));
      return !error && scene.adopt(value) > 0n;
    },
  },
];

export default defineRules({
  name: 'net_tcp_listen',
  doc: `A listener queues as many connections and half-open ones as its limits allow, and meets the rest with silence, a cookie or a reset, as set.`,
  typicalSeconds: 1,
  rules,
});
