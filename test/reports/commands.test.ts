import fs from 'node:fs';
import t from 'tap';
import { UsageError } from '../../lib/base/errors.ts';
import { compare, merge, report } from '../../lib/reports/commands.ts';
import { readJournal } from '../../lib/reports/journal.ts';
import { parseTap } from './readers.ts';
import { END, ERROR, header, machine, REFUSAL, RESUME, result, runOf, save, screen } from './sample.ts';

const read = (...parts) => fs.readFileSync(parts.join('/'), 'utf8');

async function call(command, ...args) {
  const [stdout, stderr] = [screen(), screen()];
  const exitCode = await command(...args.slice(0, -1), { ...args.at(-1), stdout, stderr });
  return { exitCode, stdout: stdout.text, stderr: stderr.text };
}

t.test('report of a run whose controller was killed', async (t) => {
  const dir = await save(t.testdir(), [header(['a', 'b']), machine(), result('a', 'pass'), ERROR]);
  fs.rmSync(`${dir}/results.tap`);
  const { exitCode, stdout, stderr } = await call(report, dir, { format: 'tap' });
  t.equal(exitCode, 3);
  t.equal(stdout, read(dir, 'results.tap'));
  t.match(parseTap(stdout).points, [{ ok: true }, { ok: false, diag: { status: 'not-run' } }]);
  t.equal(stderr, 'tunecheck: error: vm: cannot restore vm.swappiness\n');
  t.match((await call(report, dir, { format: 'pretty' })).stdout, /NOT RUN .* b .*INCOMPLETE .* 1 passed, 1 not run/s);
});

// A real run that was interrupted and resumed. It stays as it is: a new journal version gets a fixture of its own.
t.test('a folder of version 1 opens whole', async (t) => {
  const fixture = `${import.meta.dirname}/../fixtures/results-v1`;
  const dir = t.testdir();
  const reports = ['results.tap', 'results.json', 'junit.xml'];
  fs.cpSync(fixture, dir, { recursive: true, filter: (file) => !reports.some((name) => file.endsWith(name)) });
  t.strictSame(
    readJournal(dir),
    read(fixture, 'journal.jsonl')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  );
  t.match(await call(report, dir, { format: 'pretty' }), {
    exitCode: 1,
    stdout: '3 passed, 1 warned, 1 failed, 1 broken, 1 known to fail, 1 skipped\n',
  });
  for (const name of reports) t.equal(read(dir, name), read(fixture, name), name);
  t.match(read(dir, 'report.html'), /href="logs\/ratio30.log".*wrongly granted.*sysrq triggered crash/s);
});

t.test('compare', async (t) => {
  const root = t.testdir();
  let folders = 0;
  const folder = (...args) => save(`${root}/${folders++}`, runOf(...args));
  const check = (verdict, name, more) => ({ verdict, name, ...more });
  const test = (status, ...checks) => ['a', status, checks.length > 0 ? { checks } : {}];
  const [x, y] = [check('pass', 'x'), check('pass', 'y')];
  const [badX, badY, noY] = [check('fail', 'x'), check('fail', 'y'), check('skip', 'y', { reason: 'no swap' })];
  const cases = [
    [test('pass'), test('pass'), 0, []],
    [test('pass'), test('fail'), 1, ['Regressions'], `${REFUSAL.name}\n      requested  148 MiB, granted\n`],
    [test('warn'), test('broken'), 1, ['Regressions'], 'a  warn -> broken\n'],
    [test('fail', badX, y), test('fail', badX, badY), 1, ['Regressions'], 'fail -> fail\n    y\n    rerun: '],
    [test('fail'), test('fail'), 0, ['Failing, with no earlier pass'], '; 1 failing with no earlier pass'],
    [test('skip'), test('fail'), 0, ['Failing, with no earlier pass']],
    [test('pass'), ['a', 'fail', { known: 'bug 7' }], 0, ['Known failures'], 'known failure: bug 7'],
    [test('fail', badX), test('pass', x), 0, ['Fixes']],
    [test('pass'), test('skip'), 0, ['New skips (lost coverage)'], 'needs cgroup v1'],
    [test('pass', x, y), test('pass', x, noY), 0, ['New skips (lost coverage)'], 'skip: y (no swap)'],
    [test('fail', x, badY), test('pass', x, noY), 0, ['New skips (lost coverage)']],
    [test('pass', x, y), test('pass', x), 0, ['New skips (lost coverage)'], 'no longer checked: y'],
    [test('pass', x), ['a', 'pass', { checks: [y], exitCode: 0 }], 0, []],
    [test('pass', x), test('warn', x, check('warn', 'z')), 0, ['New warnings']],
    [test('skip'), test('pass'), 0, ['Gained coverage']],
    [test('pass'), ['b', 'pass'], 0, ['Missing tests', 'New tests']],
    [test('pass'), test('not-run'), 3, ['Not run'], 'Incomplete: the new run has tests that did not run'],
  ];
  for (const [before, after, expected, sections, text = 'No regression'] of cases) {
    const dirs = [await folder([result(...before)]), await folder([result(...after)])];
    const { exitCode, stdout } = await call(compare, ...dirs, { format: 'pretty' });
    const name = `${before[1]} to ${after[1]}: ${sections}`;
    t.same([exitCode, stdout.match(/^[A-Z].*(?=: 1$)/gm) ?? []], [expected, sections], name);
    t.match(stdout, text, name);
  }

  t.test('tunables, in Markdown', async (t) => {
    const tunables = (values) => folder([result('a', 'pass')], {}, { tunables: values });
    const before = await tunables({ 'vm.gone': '1', 'vm.same': '1', 'vm.moved': '1', 'fs.file-nr': null });
    const after = await tunables({ 'vm.new': '0', 'vm.same': '1', 'vm.moved': '2', 'fs.file-nr': '7' });
    const { exitCode, stdout } = await call(compare, before, after, { format: 'markdown' });
    t.equal(exitCode, 0);
    t.same(stdout.match(/^(#|- `).*/gm), [
      '## No regression in 1 shared test',
      ...['### Tunables that appeared: 1', '- `vm.new`: `0`'],
      ...['### Tunables that vanished: 1', '- `vm.gone`: `1`'],
      ...['### Tunables whose default changed: 1', '- `vm.moved`: `1 -> 2`'],
    ]);
  });

  t.test('the command line', async (t) => {
    const booted = (cmdline) => folder([result('a', 'pass')], {}, { cmdline });
    const { stdout } = await call(compare, await booted('quiet'), await booted('nosmt'), { format: 'pretty' });
    t.match(stdout, '/proc/cmdline  quiet -> nosmt');
  });

  t.test('machines and rounds', async (t) => {
    const on = (machine, status, round = 1) => result('a', status, { machine, round });
    const both = await folder([on('6.1', 'pass'), on('6.12', 'fail')]);
    const pretty = (before, after, more) => call(compare, before, after, { format: 'pretty', ...more });
    t.match(await pretty(both, both, { oldMachine: '6.1', newMachine: '6.12' }), { exitCode: 1 });
    t.match(await pretty(both, both, { oldMachine: '6.12', newMachine: '6.1' }), { exitCode: 0, stdout: 'Fixes: 1' });
    await t.rejects(pretty(both, `${both}/`), /pick one of "6.1", "6.12" with --old-machine/);
    await t.rejects(pretty(both, both, { oldMachine: '6.2' }), /--old-machine: .* has no machine "6.2"/);
    const other = await folder([on('6.12', 'fail'), on('lab', 'fail'), on('6.1', 'pass')]);
    t.match(await pretty(both, other), { exitCode: 0, stdout: 'new run: the machine lab was not compared' });
    const flaky = await folder([on('new', 'pass'), on('new', 'fail', 2)]);
    const steady = await folder([on('old', 'pass')]);
    t.match(await pretty(steady, flaky), { exitCode: 1, stdout: 'pass -> failed 1 of 2 rounds' });
  });
});

t.test('merge', async (t) => {
  const root = t.testdir();
  const results = ['pass', 'fail', 'skip', 'warn', 'pass'].map((status, index) => result(`t${index}`, status));
  const { tests } = header(results.map(({ test }) => test));
  let folders = 0;
  const fresh = () => `${root}/${folders++}`;
  function shard(index, { label = 'vm', plan = 'p', count = 3, facts, ending = [END] } = {}) {
    const mine = (_, position) => position % 3 === index - 1;
    return save(fresh(), [
      header([], { tests: tests.filter(mine), machines: [label], shard: { index, count, plan } }),
      machine(label, facts),
      { type: 'console', machine: label, bytes: Buffer.from(`boot ${index}`) },
      ...results.filter(mine).flatMap((event) => [
        { ...event, machine: label, type: 'output', bytes: Buffer.from(`log of ${event.test}`) },
        { ...event, machine: label },
      ]),
      ...ending,
    ]);
  }
  const merged = (dirs, out = fresh()) => call(merge, dirs, out, { format: 'tap' });
  const [one, two, three] = [await shard(1), await shard(2), await shard(3)];
  const [whole, out] = [await save(fresh(), runOf(results)), fresh()];

  t.same(await merged([three, one, two], out), { exitCode: 1, stdout: read(whole, 'results.tap'), stderr: '' });
  for (const file of ['results.json', 'junit.xml']) t.equal(read(out, file), read(whole, file), file);
  t.equal(read(out, 'logs/t4.log'), 'log of t4');
  t.match(read(out, 'console.log'), /shard 1\/3.*boot 1.*boot 2.*boot 3/s);
  t.match(await call(report, out, { format: 'tap' }), { exitCode: 1, stdout: read(whole, 'results.tap') });

  const elsewhere = await shard(3, { label: 'ssh://b', facts: { cpus: 8 } });
  t.match(await merged([one, two, elsewhere]), {
    stdout: read(whole, 'results.tap'),
    stderr: /warning: vm \+ ssh:\/\/b: shard 3\/3 ran on .*8 CPUs/,
  });
  for (const [ending, expected] of [
    [[], { exitCode: 3, stderr: 'shard 3/3 did not reach its end' }],
    [[ERROR, END], { exitCode: 3, stderr: 'error: vm: shard 3/3: cannot restore' }],
    [[ERROR, END, RESUME, END], { exitCode: 1, stderr: 'warning: vm: shard 3/3, before it was resumed' }],
    [[{ ...END, interrupted: true }], { exitCode: 130 }],
  ]) {
    t.match(await merged([one, two, await shard(3, { ending })]), expected);
  }

  for (const [dirs, message] of [
    [[one], /shards 2\/3 to 3\/3 are missing/],
    [[one, three, three], /shard 3\/3 is repeated.*\n.*shard 2\/3 is missing/],
    [[await shard(1, { plan: 'q' }), two, three], /another run .* list of tests differs\n.*shard 1\/3 is missing/],
    [[one, two, await shard(3, { count: 4 })], /one of 4 shards, not of 3/],
    [[one, two, await shard(3, { facts: { release: '6.12.0' } })], /another kernel \(6.12.0 x86_64\)/],
    [[one, whole], /is not a shard/],
  ]) {
    await t.rejects(merged(dirs, `${root}/refused`), message);
  }
  t.notOk(fs.existsSync(`${root}/refused`), 'a refusal touches nothing');
  t.type(await t.rejects(merged([one, two, three], two), /already holds journal.jsonl/), UsageError);
});
