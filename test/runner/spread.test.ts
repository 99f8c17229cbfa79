// One kernel's lines in several guests.
import fs from 'node:fs';
import t from 'tap';
import { guestsFor, longestFirst, roomFor } from '../../lib/runner/spread.ts';
import { eventsOf, resultsIn, textOf, tunecheck } from '../support/cli.ts';
import { runSpreadTrial } from '../support/spread-faults.ts';

const job = (name, testcase, more = {}, round = 1) =>
  ({ round, line: { name, invocation: { testcase, iterations: 1n, seconds: 0, ...more } } }) as never;
const lasting = (...seconds) => seconds.map((typicalSeconds) => job('', { typicalSeconds }));

t.test('a guest must repay its boot', async (t) => {
  t.equal(guestsFor([], 8), 1);
  t.equal(guestsFor(lasting(2, 2), 8), 1);
  t.equal(guestsFor(lasting(3, 3), 8), 2);
  t.equal(guestsFor(lasting(100, 1, 1), 8), 1, 'one line cannot be shared');
  t.equal(guestsFor(lasting(...Array(100).fill(10)), 8), 8);
  t.equal(guestsFor(lasting(...Array(100).fill(10)), 1), 1);
  t.equal(guestsFor([job('', {}, { seconds: 60 }), job('', {}, { iterations: 500n })], 8), 2, '-I and -i count');
});

t.test('the order of the queue', async (t) => {
  const jobs = [
    job('short', {}),
    job('again', { typicalSeconds: 9 }, {}, 2),
    job('long', { typicalSeconds: 5 }),
    job('also short', {}),
    job('fresh', { earlyTurn: 1 }),
  ];
  t.same(
    longestFirst(jobs).map(({ line }) => line.name),
    ['fresh', 'long', 'short', 'also short', 'again'],
  );
});

t.test("the host's room", async (t) => {
  const guest = { cores: 2, memoryBytes: 0.75 * 2 ** 30 };
  t.equal(roomFor(guest, { cores: 16, freeBytes: 2 ** 40 }), 8);
  t.equal(roomFor(guest, { cores: 16, freeBytes: 3.5 * 2 ** 30 }), 3);
  t.equal(roomFor(guest, { cores: 1, freeBytes: 0 }), 1);
});

const dir = t.testdir({
  own: {
    'probe.js': `import { defineTest } from 'tunecheck';
      export default defineTest({
        name: 'probe', doc: 'Tells its boot.', typicalSeconds: 3,
        options: { act: { flag: 'a', doc: 'What else.', default: 'none' }, wait: { flag: 'w', doc: 'Ms.', default: 0n } },
        async run({ machine, check, log, options: { act, wait } }) {
          log(await machine.read('/proc/sys/kernel/random/boot_id'));
          await machine.sleep(Number(wait));
          if (act === 'panic') await machine.write('/proc/sysrq-trigger', 'c');
          check.that('it must hold', act !== 'fail');
        },
      });`,
  },
});

async function run(t, lines, ...args) {
  const out = `${dir}/${t.name.replace(/\W/g, '')}${args.length}`;
  fs.writeFileSync(`${out}.runtest`, lines.join('\n'));
  const ran = await tunecheck([
    'run',
    `${out}.runtest`,
    '--testcases',
    `${dir}/own`,
    '--kernel',
    'debian:6.1',
    '--out',
    out,
    ...args,
  ]);
  const points = [...ran.stdout.matchAll(/^(?:not )?ok \d+ (\S+)/gm)].map(([, tag]) => tag);
  return { ...ran, out, points, results: resultsIn(out), events: eventsOf(textOf(`${out}/journal.jsonl`)) };
}

t.test('two guests show as one machine, in the order of the file, and a panic costs one line', async (t) => {
  const lines = [
    'first overcommit_memory',
    'skipped probe',
    'crash probe -a panic -i 2',
    'slow probe -w 1500',
    'last probe',
  ];
  const { exitCode, points, results, events, out, stdout, stderr } = await run(
    t,
    lines,
    '--jobs',
    '2',
    '--skip',
    'skipped',
  );
  t.equal(exitCode, 1);
  t.match(stderr, '2 like guests');
  t.same(points, ['first', 'skipped', 'crash', 'slow', 'last']);
  t.same(
    points.map((tag) => results[tag].status),
    ['pass', 'skip', 'broken', 'pass', 'pass'],
  );
  t.equal(events.find(({ type }) => type === 'start').test, 'crash', 'the longest starts first');
  t.equal(events.filter(({ type }) => type === 'machine').length, 1);
  t.equal(`${stdout}\n`, textOf(`${out}/results.tap`));
  t.match(textOf(`${out}/console.log`), /^guest [12]: .*Kernel panic/m);
});

t.test('--fail-fast takes the lines in their order, and starts none after a failure', async (t) => {
  const lines = ['wrong probe -a fail', 'beside probe -w 3000', 'long probe -i 5', 'late probe -i 5'];
  const { exitCode, results } = await run(t, lines, '--jobs', '2', '--fail-fast');
  t.equal(exitCode, 1);
  t.match(results, { wrong: { status: 'fail' }, long: { status: 'not-run' }, late: { status: 'not-run' } });
});

t.test('an outside command, --jobs 1 and a short run keep to one guest', async (t) => {
  const lines = ['a probe', 'b probe -i 2', 'c probe'];
  for (const [more, ...args] of [
    [['d true'], '--jobs', '2'],
    [[], '--jobs=1'],
    [[], '--jobs', '2', '--shard', '2/2'],
  ]) {
    const { results, stderr } = await run(t, [...lines, ...more], ...args);
    t.notMatch(stderr, 'like guests');
    t.equal(new Set(Object.values(results).flatMap(({ log }) => log.match(/[\da-f-]{36}/g) ?? [])).size, 1);
  }
});

t.test('after Ctrl-C, --resume finishes the run', async (t) => {
  t.same(await runSpreadTrial(dir, 'SIGINT', 0.2), { problems: [], hit: true });
});
