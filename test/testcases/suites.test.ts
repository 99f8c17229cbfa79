// The shipped suites on real kernels. bench/score.ts shows that they also fail on wrong ones.
import fs from 'node:fs';
import t from 'tap';
import { shippedTestcases } from '../../testcases/index.ts';
import { resultsIn, tunecheck } from '../support/cli.ts';
import { withSnapshots } from '../support/snapshot.ts';

const dir = t.testdir();
const { stdout: all } = await tunecheck(['run', 'all', '--dry-run']);

async function passes(t, runtest, args) {
  const out = `${dir}/${t.name.replace(/\W/g, '')}`;
  fs.writeFileSync(`${out}.runtest`, withSnapshots(runtest));
  const { exitCode, all } = await tunecheck(['run', `${out}.runtest`, ...args, '--format', 'pretty', '--out', out]);
  t.equal(exitCode, 0, 'it passes, and leaves every tunable as it was', { output: all });
  return Object.values(resultsIn(out)).filter(({ status }) => status !== 'pass');
}

t.test('every testcase is in a suite', async (t) => {
  const commands = new Set(all.split('\n').map((line) => line.split(' ')[1]));
  t.same(
    shippedTestcases.map(({ name }) => name).filter((name) => !commands.has(name)),
    [],
  );
});

t.test('all on Linux 6.12', async (t) => {
  const others = await passes(t, all, ['--kernel', 'debian:6.12']);
  t.same(
    others.map(({ test }) => test),
    ['pressure_levels', 'pressure_registration', 'pressure_propagation'],
    'only cgroup v1 is missing',
  );
});

t.test('pressure on Linux 6.1', async (t) => {
  t.same(
    await passes(t, fs.readFileSync('runtest/pressure', 'utf8').replace(/^#.*\n|^\n/gm, ''), [
      '--kernel',
      'debian:6.1',
    ]),
    [],
  );
});

t.test('overcommit on arm64', async (t) => {
  const { stdout } = await tunecheck(['run', 'overcommit', '--dry-run']);
  t.same(await passes(t, stdout, ['--kernel', 'debian:6.12', '--arch', 'arm64']), []);
});
