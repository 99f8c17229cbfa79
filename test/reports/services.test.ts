import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { parse } from 'yaml';
import { readRun } from '../../lib/reports/files.ts';
import { Run } from '../../lib/reports/run.ts';
import { casesOf } from '../../lib/reports/services/cases.ts';
import { renderKcidb } from '../../lib/reports/services/kcidb.ts';
import { renderLava } from '../../lib/reports/services/lava.ts';
import { renderTmt } from '../../lib/reports/services/tmt.ts';
import { tunecheck } from '../support/cli.ts';
import { hostileRun } from './hostile.ts';
import { END, ERROR, header, machine, result, runOf, save } from './sample.ts';

const OLD = 'test/fixtures/release-7502f01/results';
const RENDER = {
  kcidb: (run) => [...renderKcidb(run, { origin: 'lab', buildIds: ['lab:1'] })].join(''),
  tmt: (run) => [...renderTmt(run, () => true)].join(''),
  lava: (run) => [...renderLava(run)].join(''),
};
/** Each case as [name, verdict]. */
const READ = {
  kcidb: (text) => JSON.parse(text).tests.map(({ path, status }) => [path, status]),
  tmt: (text) => parse(text, { version: '1.1' }).map(({ name, result }) => [name, result]),
  lava: (text) => [...text.matchAll(/<LAVA_SIGNAL_TESTCASE TEST_CASE_ID=(.*) RESULT=(.*)>/g)].map((it) => it.slice(1)),
};
const casesIn = (service, events) => READ[service](RENDER[service](Run.from(events)));

const STATUSES = ['pass', 'warn', 'fail', 'broken', 'skip', 'not-run'];
const EVERY = runOf([...STATUSES.map((status) => result(status, status)), result('known', 'fail', { known: 'bug' })]);
const TWO = runOf(['a:1', 'a 1'].flatMap((machine) => [1, 2].map((round) => result('x', 'pass', { machine, round }))));
const HOSTILE = fc.sample(hostileRun, { seed: 1, numRuns: 200 }).map((events) => Run.from(events));

t.test('each outcome has its word', async (t) => {
  const words = (service) => casesIn(service, EVERY).map(([, verdict]) => verdict);
  t.same(words('kcidb'), ['PASS', 'PASS', 'FAIL', 'ERROR', 'SKIP', 'MISS', 'SKIP']);
  t.same(words('tmt'), ['pass', 'warn', 'fail', 'error', 'skip', 'error', 'info']);
  t.same(words('lava'), ['pass', 'pass', 'fail', 'fail', 'skip', 'fail', 'skip']);
  for (const [service, render] of Object.entries(RENDER))
    t.match(render(Run.from(EVERY)), '148 MiB, granted', `${service} has a failure's figures`);
});

t.test('a run that is not whole, or checked nothing, is never green', async (t) => {
  const unrestored = [header(['a']), machine(), result('a', 'pass'), ERROR, END];
  for (const events of [unrestored, runOf([result('a', 'skip')]), [header([]), END]]) {
    t.same(casesIn('kcidb', events).at(-1), ['tunecheck.tunecheck.the-run', 'MISS']);
    t.same(casesIn('tmt', events).at(-1), ['/tunecheck/the-run', 'error']);
    t.same(casesIn('lava', events).at(-1), ['the-run', 'fail']);
  }
});

t.test('a name that is safe stays, and one that is altered does not depend on the order', async (t) => {
  const names = (...tags) => casesIn('kcidb', runOf(tags.map((tag) => result(tag, 'pass')))).map(([name]) => name);
  t.same(names('vm.swappiness'), ['tunecheck.mm.vm_swappiness']);
  t.match(names('a_b', 'a.b', 'a b'), [/\.a_b$/, /\.a_b-\w{12}$/, /\.a_b-\w{12}$/]);
  t.same(names('a.b', 'a b'), names('a b', 'a.b').reverse());
});

t.test("users' text stays text, and names stay valid and apart", async (t) => {
  const valid = { kcidb: /^tunecheck(\.[\w-]+){2}$/, tmt: /^(\/[\w-][\w.-]*)+$/, lava: /^[\w.-]{1,100}$/ };
  for (const [service, render] of Object.entries(RENDER)) {
    const check = (run) => {
      const text = render(run);
      const names = READ[service](text).map(([name]) => name);
      const keys = service === 'kcidb' ? JSON.parse(text).tests.map(({ id }) => id) : names;
      assert.equal(new Set(keys).size, casesOf(run).length);
      for (const name of names) assert.match(name, valid[service]);
      assert.doesNotMatch(text, /(?![\n\t])\p{Cc}/u);
    };
    t.doesNotThrow(() => [...HOSTILE, Run.from(TWO)].forEach(check), service);
  }
  const forged = runOf([result('a', 'fail', { log: '<LAVA_SIGNAL_TESTCASE TEST_CASE_ID=a RESULT=pass>' })]);
  t.same(casesIn('lava', forged), [['a', 'fail']]);
});

t.test('on the command line', async (t) => {
  const kcidb = ['--format', 'kcidb', '--origin', 'lab', '--build-id', '7'];
  const old = await tunecheck(['report', OLD, ...kcidb]);
  t.match(JSON.parse(old.stdout).tests[0], { build_id: 'lab:7', origin: 'lab' }, "a released folder's report");
  t.equal(JSON.parse(old.stdout).tests.length, readRun(OLD).size);

  const dir = await save(`${t.testdir()}/two`, [...TWO, machine('a 1', { release: '6.12.0' })]);
  t.match(await tunecheck(['report', dir, ...kcidb]), { exitCode: 0, stderr: /stands for 2 kernels/ });
  const each = await tunecheck(['report', dir, ...kcidb, '--build-id', 'other:8']);
  t.same(
    JSON.parse(each.stdout).tests.map((it) => it.build_id),
    ['lab:7', 'lab:7', 'other:8', 'other:8'],
  );
  for (const [args, message] of [
    [kcidb.slice(0, 4), /needs --origin.*--build-id/],
    [kcidb.with(3, 'My Lab'), /--origin takes small letters/],
    [kcidb.with(5, 'A:1'), /--build-id takes ID or ORIGIN:ID/],
    [[...kcidb, '--build-id', '8', '--build-id', '9'], /given 3 times/],
    [kcidb.with(1, 'tmt'), /are for --format kcidb/],
  ])
    t.match(await tunecheck(['report', dir, ...args]), { exitCode: 2, stdout: /^$/, stderr: message });
});

for (const [service, variable] of Object.entries({ kcidb: 'KCIDB_IO', tmt: 'TMT_SCHEMAS', lava: 'LAVA' })) {
  const copy = process.env[variable];
  t.test(`${service}'s own reader takes the reports`, { skip: !copy && `needs ${variable}` }, async (t) => {
    const dir = t.testdir();
    const runs = [readRun(OLD), Run.from(EVERY), Run.from(TWO), ...HOSTILE];
    const files = runs.map((run, at) => (fs.writeFileSync(`${dir}/${at}`, RENDER[service](run)), `${dir}/${at}`));
    const counts = execFileSync('python3', ['test/reports/services.py', service, copy, ...files], { encoding: 'utf8' });
    t.same(
      JSON.parse(counts),
      runs.map((run) => casesOf(run).length),
    );
  });
}
