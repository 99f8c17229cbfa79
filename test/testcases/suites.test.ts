// Each shipped testcase on one healthy kernel. `make stability` tries others, and `make score` wrong ones.
import fs from 'node:fs';
import t from 'tap';
import { shippedTestcases } from '../../testcases/index.ts';
import { resultsIn, tunecheck } from '../support/cli.ts';
import { withSnapshots } from '../support/snapshot.ts';

const dir = t.testdir();
const { stdout: all } = await tunecheck(['run', 'all', '--dry-run']);

t.test('every testcase is in a suite', async (t) => {
  const commands = new Set(all.split('\n').map((line) => line.split(' ')[1]));
  t.same(
    shippedTestcases.map(({ name }) => name).filter((name) => !commands.has(name)),
    [],
  );
});

// It has both cgroup versions, and with two nodes no check needs to skip.
t.test('all on Linux 6.1', async (t) => {
  fs.writeFileSync(`${dir}/runtest`, withSnapshots(all));
  const args = ['--kernel', 'debian:6.1', '--numa', '2', '--format', 'pretty', '--out', `${dir}/out`];
  const run = await tunecheck(['run', `${dir}/runtest`, ...args]);
  t.equal(run.exitCode, 0, 'it passes, and leaves every tunable as it was', { output: run.all });
  t.same(
    Object.values(resultsIn(`${dir}/out`))
      .filter(({ counts }) => counts.skip > 0 || counts.pass === 0)
      .map(({ test }) => test),
    [],
  );
});
