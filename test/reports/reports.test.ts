import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { SetupError, UsageError } from '../../lib/base/errors.ts';
import { MAX_LOG_BYTES, openResultFolder } from '../../lib/reports/folder.ts';
import { readJournal } from '../../lib/reports/journal.ts';
import { prettyReporter } from '../../lib/reports/pretty.ts';
import { exitCodeOf, Run } from '../../lib/reports/run.ts';
import { tapReporter } from '../../lib/reports/tap.ts';
import { checkJunit, missing, parseTap, prove, xmllint } from './readers.ts';
import { END, ERROR, header, machine, RESUME, result, runOf, save, screen } from './sample.ts';

const read = (...parts) => fs.readFileSync(parts.join('/'), 'utf8');
const output = (test, text, more = {}) => {
  return { type: 'output', machine: 'vm', test, round: 1, bytes: Buffer.from(text), ...more };
};

const [plan, pass, fail] = [header(['a', 'b']), result('a', 'pass'), result('b', 'fail')];
const STOPPED = { ...END, interrupted: true };
const ENDINGS = {
  'a pass and a skip': [0, plan, pass, result('b', 'skip'), END],
  'only a warning': [0, plan, result('a', 'warn'), result('b', 'skip'), END],
  'a known failure': [0, plan, pass, { ...fail, known: 'bug 7' }, END],
  'a known failure alone': [0, header(['b']), { ...fail, known: 'bug 7' }, END],
  'a failure': [1, plan, pass, fail, END],
  'a failure whose checks were capped': [1, plan, pass, { ...fail, checks: pass.checks }, END],
  'a broken test, then fail-fast': [1, plan, result('a', 'broken'), result('b', 'not-run'), END],
  'a test not run': [3, plan, pass, result('b', 'not-run'), END],
  'a failed restore': [3, plan, pass, result('b', 'pass'), ERROR, END],
  'a failed restore after Ctrl-C': [3, plan, pass, fail, ERROR, STOPPED],
  'a killed controller': [3, plan, pass, result('b', 'pass')],
  'a killed resume': [3, plan, pass, result('b', 'pass'), END, RESUME],
  'only skips': [4, plan, result('a', 'skip'), result('b', 'skip'), END],
  'no tests': [4, header([]), END],
  'Ctrl-C': [130, plan, pass, result('b', 'pass'), STOPPED],
  'a resume': [0, plan, pass, ERROR, result('b', 'not-run'), STOPPED, RESUME, result('b', 'pass'), END],
};

t.test('every reader agrees with the exit code', { skip: missing('prove', 'xmllint') }, async (t) => {
  const root = t.testdir();
  for (const [name, [exitCode, ...events]] of Object.entries(ENDINGS)) {
    const dir = await save(`${root}/${name}`, events);
    checkJunit(`${dir}/junit.xml`);
    const { stats } = JSON.parse(read(dir, 'results.json'));
    const bad = exitCode !== 0 && exitCode !== 4;
    t.same(
      {
        exitCode: exitCodeOf(Run.from(events)),
        parser: parseTap(read(dir, 'results.tap')).ok,
        prove: prove(`${dir}/results.tap`).ok,
        junit: xmllint('--xpath', 'count(//failure|//error) > 0', `${dir}/junit.xml`),
        json: stats.failed + stats.broken > 0,
      },
      { exitCode, parser: exitCode === 0, prove: exitCode === 0, junit: String(bad), json: bad },
      name,
    );
    if (events.at(-1).type !== 'end' || events.includes(RESUME)) continue;
    const stdout = screen();
    events.forEach(tapReporter(stdout.write));
    t.equal(stdout.text, read(dir, 'results.tap'), `${name}: streamed as stored`);
  }
});

const MATRIX = runOf([
  ...['pass', 'fail', 'fail'].map((status, index) => result('a', status, { machine: 'debian:6.1', round: index + 1 })),
  ...[1, 2, 3].map((round) => result('a', 'pass', { machine: 'debian:6.12', round, known: 'bug 7' })),
]);

t.test('machines and rounds stay apart', { skip: missing('xmllint') }, async (t) => {
  const dir = await save(t.testdir(), [...MATRIX, output('a', 'text', { machine: 'debian:6.12', round: 2 })]);
  const names = parseTap(read(dir, 'results.tap')).points.map((point) => point.name);
  t.same(names.slice(2, 4), ['a [debian:6.1] (round 3)', 'a [debian:6.12] (round 1)']);
  checkJunit(`${dir}/junit.xml`);
  const classname = `string(//testcase[@name="${names[3]}"]/@classname)`;
  t.equal(xmllint('--xpath', classname, `${dir}/junit.xml`), 'debian:6_12.mm');
  t.match(JSON.parse(read(dir, 'results.json')), {
    results: { length: 6, 3: { test_fqn: 'a [debian:6.12]', machine: 'debian:6.12' } },
    environments: [{ machine: 'debian:6.1' }, { machine: 'debian:6.12' }],
  });
  const own = JSON.parse(read(dir, 'results-1-debian_6.1.json'));
  t.same([Object.keys(own), own.results[0].test_fqn, own.stats.failed], [['results', 'stats', 'environment'], 'a', 2]);
  t.equal(read(dir, 'logs/2-debian_6.12/a@2.log'), 'text');
});

t.test("results.json has exactly kirk's shape", async (t) => {
  const dir = await save(t.testdir(), runOf([fail]));
  const counts = { passed: 1, failed: 1, broken: 0, skipped: 0, warnings: 0 };
  const log = `mode 2 must refuse a request above the commit limit
  requested  148 MiB, granted
  limit      139 MiB = 465 MiB RAM x 30% + 0 swap
about to fail
`;
  const test = { command: 'b', arguments: ['-R', '30'], log, retval: ['1'], duration: 0.04 };
  t.strictSame(JSON.parse(read(dir, 'results.json')), {
    results: [{ test_fqn: 'b', status: 'fail', test: { ...test, ...counts, result: 'fail' } }],
    stats: { runtime: 0.04, ...counts },
    environment: {
      distribution: 'debian',
      distribution_version: '12',
      kernel: 'Linux 6.1.0',
      cmdline: 'console=ttyS0',
      arch: 'x86_64',
      cpu: 'x86_64',
      swap: '0 kB',
      RAM: '476160 kB',
    },
  });
});

t.test('the terminal report', async (t) => {
  const print = (events) => {
    const stdout = screen();
    events.forEach(prettyReporter(stdout));
    return stdout.text;
  };
  const results = ['warn', 'skip', 'fail', 'broken'].map((status) => result(`t_${status}`, status));
  t.equal(
    print(runOf([...results, result('listed', 'fail', { known: 'bug 7' })])),
    `vm: Linux 6.1.0 x86_64, 2 CPUs, 465 MiB RAM, no swap
   WARN [  0.04s] t_warn
          warn: left vm.swappiness changed
   SKIP [  0.04s] t_skip  needs cgroup v1
   FAIL [  0.04s] t_fail
 BROKEN [  0.04s] t_broken
  KNOWN [  0.04s] listed  known failure: bug 7

FAIL [0.04s] t_fail
  mode 2 must refuse a request above the commit limit
    requested  148 MiB, granted
    limit      139 MiB = 465 MiB RAM x 30% + 0 swap
  rerun: tunecheck run mm --only t_fail

BROKEN [0.04s] t_broken
  broken: timed out
  kernel log:
    Kernel panic - not syncing
  rerun: tunecheck run mm --only t_broken

FAILED in 1.50s: 1 warned, 1 failed, 1 broken, 1 known to fail, 1 skipped
`,
  );
  const kernelLog = Array.from({ length: 100 }, (_, index) => `line ${index}`).join('\n');
  t.match(print(runOf([{ ...fail, kernelLog }])), /line 0\n.*line 19\s+\[60 lines left out\]\s+line 80\n.*line 99/s);
  const matrix = print(MATRIX);
  t.equal(matrix.match(/requested/g).length, 1, 'rounds that failed alike are repeated once');
  t.match(matrix, 'FLAKY a [debian:6.1]  failed 2 of 3 rounds\n');
  t.match(matrix, 'FIXED a [debian:6.12]  passes, but is listed as a known failure: bug 7\n');
  t.match(matrix, 'debian:6.1   1 passed, 2 failed\ndebian:6.12  3 passed\n');
});

t.test('the status line', async (t) => {
  t.intercept(process, 'env', { value: { TERM: 'xterm' } });
  const terminal = screen({ isTTY: true, columns: 30 });
  const listener = prettyReporter(terminal, terminal);
  [plan, pass, { type: 'start', machine: 'vm', test: 'b'.repeat(99), round: 1 }].forEach(listener);
  while (!terminal.text.includes('done')) await sleep(20);
  t.match(terminal.text, '\x1b[32m   PASS\x1b[0m');
  t.match(terminal.text.split('\r\x1b[K').at(-1), /^(?=.{29}$)\[\d+s\] 1\/2 done: b+$/, 'fits the terminal');
  listener(ERROR);
  t.ok(
    terminal.text.endsWith('b\r\x1b[Ktunecheck: error: vm: cannot restore vm.swappiness\n'),
    'gives way to a notice',
  );
  listener(END);

  process.env.NO_COLOR = '1';
  const plain = screen({ isTTY: true });
  runOf([fail]).forEach(prettyReporter(plain));
  t.notMatch(plain.text, '\x1b');
});

t.test('logs', async (t) => {
  const names = ['../../escape', 'a/b', 'a_b', 'x'.repeat(300), '.', 'quiet', 'loud'];
  const flood = Array.from({ length: 5 }, () => output('loud', Buffer.alloc(MAX_LOG_BYTES / 4, 0xff)));
  const dir = await save(t.testdir(), [
    header(names),
    ...names.slice(0, 5).map((name) => output(name, name)),
    output('quiet', ''),
    ...flood,
    ...flood,
    { type: 'console', machine: 'vm', bytes: Buffer.from('booting') },
  ]);
  const files = fs.readdirSync(`${dir}/logs`).filter((name) => name !== 'loud.log');
  t.same(files.map((name) => read(dir, 'logs', name)).sort(), names.slice(0, 5).sort(), 'a file each, none if empty');
  const loud = fs.readFileSync(`${dir}/logs/loud.log`);
  t.equal(loud.subarray(MAX_LOG_BYTES - 1).toString('latin1'), '\xff\n[tunecheck: log cut at 16 MiB]\n');
  t.equal(read(dir, 'console.log'), 'booting');
});

t.test('a folder is never overwritten', async (t) => {
  const root = t.testdir({ kirk: { 'results.json': '{}' }, file: '', blocked: { logs: '' } });
  const dir = await save(`${root}/used`, runOf([pass]));
  const before = read(dir, 'journal.jsonl');
  t.throws(() => openResultFolder(dir, {}), /already holds journal.jsonl: .*--resume/);
  t.equal(read(dir, 'journal.jsonl'), before);
  t.throws(() => openResultFolder(`${root}/kirk`, {}), /already holds results.json/);
  t.type(
    t.throws(() => openResultFolder(`${root}/file`, {}), /cannot use .* ENOTDIR/),
    UsageError,
  );
  t.same(fs.readdirSync(await save(`${root}/unused`, [])), [], 'a run that never began leaves it free');
  const blocked = save(`${root}/blocked`, [...runOf([pass]), output('a', 'lost')]);
  t.type(await t.rejects(blocked, /cannot write .*a.log/), SetupError);
  t.ok(parseTap(read(root, 'blocked/results.tap')).ok, 'a log that cannot be written costs no result');
});

t.test('a journal cut anywhere is resumed', async (t) => {
  const root = t.testdir();
  const kept = [plan, machine(), pass];
  const [start, last] = [kept.map((event) => `${JSON.stringify(event)}\n`).join(''), JSON.stringify(fail)];
  const tails = [
    ['', kept],
    [last.slice(0, 1), kept],
    [last.slice(0, -1), kept],
    [`${last.slice(0, 50)}\0\0\0\n`, kept],
    [last, [...kept, fail]],
  ];
  for (const [tail, events] of tails) {
    fs.writeFileSync(`${root}/journal.jsonl`, start + tail);
    t.same(readJournal(root), events);
    const folder = openResultFolder(root, { resume: true });
    [RESUME, fail, END].forEach(folder.listener);
    t.same(readJournal(root), [...events, RESUME, fail, END], 'on disk as they happen');
    await folder.finish();
  }
});

t.test('a damaged journal is refused by line', async (t) => {
  const root = t.testdir();
  t.throws(() => readJournal(root), /cannot read .*journal.jsonl.*tunecheck run --out/);
  const cases = [
    [[], /:1: this is not the start of a journal/],
    [[pass, END], /:1: this is not the start of a journal/],
    [[{ type: 'run', version: 2 }], /:1: the journal has version 2.*Upgrade tunecheck/],
    [[{ ...plan, repeat: 0 }], /:1: the journal is damaged: repeat: /],
    [[plan, '{"type":', END], /journal.jsonl:2: .*not JSON.*delete that line/],
    [[plan, pass, { ...fail, status: 'fine' }], /:3: .*status: /],
    [[plan, result('c', 'fail'), END], /:2: .*"c" on "vm" is not in the run's plan/],
    [[plan, END, plan], /:3: .*a second run/],
  ];
  for (const [lines, message] of cases) {
    const text = lines.map((line) => `${typeof line === 'string' ? line : JSON.stringify(line)}\n`).join('');
    fs.writeFileSync(`${root}/journal.jsonl`, text);
    t.type(
      t.throws(() => readJournal(root), message),
      UsageError,
    );
  }
});
