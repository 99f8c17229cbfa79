import t from 'tap';
import { reserveLeaving } from '../../testcases/oom/support/squeeze.ts';
import { parseList } from '../../testcases/support/nodes.ts';
import { parseInvoker, parseKills, parseTasks } from '../../testcases/support/oom-log.ts';

const log = (...lines) => lines.map((line) => `[   22.520522] ${line}\n`).join('');
const SIZES = 'total-vm:1270388kB, anon-rss:40656kB, file-rss:4kB, shmem-rss:580kB';

t.test('kills', async (t) => {
  const kills = parseKills(
    log(
      `Out of memory: Killed process 39 (hog) ${SIZES}, UID:0 pgtables:368kB oom_score_adj:1000`,
      'oom_reaper: reaped process 39 (hog), now anon-rss:0kB, file-rss:0kB, shmem-rss:0kB',
      `Memory cgroup out of memory: Killed process 40 (hog) ${SIZES}`,
      `Out of memory (oom_kill_allocating_task): Killed process 41 (a b) ${SIZES}`,
      'Memory cgroup out of memory: Kill process 42 (hog) score 1000 or sacrifice child',
      `Killed process 42 (hog) ${SIZES}`,
      'Out of memory: Kill process 43 (hog) score 900 or sacrifice child',
      `Killed process 43 (hog) ${SIZES}`,
    ),
  );
  t.same(
    kills.map(({ pid, inCgroup }) => [pid, inCgroup]),
    [39, 40, 41, 42, 43].map((pid) => [pid, pid % 2 === 0]),
    'in the wordings of old and new kernels',
  );
  t.equal(kills[0].anonBytes, 40656n * 1024n);
  t.equal(kills[1].line, `Memory cgroup out of memory: Killed process 40 (hog) ${SIZES}`);
});

t.test('reports', async (t) => {
  const head = 'hog invoked oom-killer: gfp_mask=0xcc0(GFP_KERNEL), order=0, oom_score_adj=0';
  const kill = `Out of memory: Killed process 39 (hog) ${SIZES}`;
  const table = [
    '[  pid  ]   uid  tgid total_vm      rss oom_score_adj name',
    '[     33]     0    33  493  489  -1000 a b',
  ];
  t.equal(parseInvoker(log(head, kill)), 'hog');
  t.equal(parseInvoker(log(kill)), undefined, 'left out by the rate limit');
  t.equal(parseTasks(log(head, kill)), undefined);
  t.same(parseTasks(log(head, ...table, kill, head, ...table, kill)), [
    { pid: '33', uid: '0', tgid: '33', total_vm: '493', rss: '489', oom_score_adj: '-1000', name: 'a b' },
  ]);
});

t.test('the reserve that leaves a given room', async (t) => {
  const zone = (managed, free, protection = 0n) => ({ managed, free, protection: [0n, protection] });
  t.equal(reserveLeaving([zone(1000n, 900n)], 100n), 800n);
  t.equal(reserveLeaving([zone(1000n, 900n, 50n)], 100n), 750n, 'less what a zone withholds');
  t.equal(reserveLeaving([zone(1000n, 900n), zone(1000n, 100n)], 100n), 1601n, 'a full zone takes no room from others');
  t.equal(reserveLeaving([zone(1000n, 50n)], 100n), 0n, 'none where the room is short already');
  t.equal(reserveLeaving([zone(1000n, 900n)], 100n, 4000n), 3203n, 'where other zones take their shares too');
  t.equal(reserveLeaving([zone(2n ** 60n, 2n ** 60n - 1n)], 640n), 2n ** 60n - 641n, 'beyond 2^53');
});

t.test('node lists', async (t) => {
  t.same(parseList('0-2,5,64-65\n'), [0, 1, 2, 5, 64, 65]);
  t.same(parseList(''), []);
});
