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

/** Gives the results in which anything was skipped. */
async function skipsOn(t, kernel, lines) {
  const out = `${dir}/${kernel.replace(':', '-')}`;
  fs.writeFileSync(`${out}.runtest`, withSnapshots(lines.join('\n'), 3));
  const args = ['--kernel', kernel, '--numa', '2', '--format', 'pretty', '--out', out];
  const run = await tunecheck(['run', `${out}.runtest`, ...args]);
  t.equal(run.exitCode, 0, `${kernel} passes, and has every tunable as it was`, { output: run.all });
  return Object.values(resultsIn(out)).filter(({ counts }) => counts.skip > 0 || counts.pass === 0);
}

// Linux 6.1 has both cgroup versions, and with two nodes only what is newer needs to skip.
t.test('all on Linux 6.1, and what that lacks on 6.12', async (t) => {
  const lines = all.trim().split('\n');
  const lacking = await skipsOn(t, 'debian:6.1', lines);
  for (const { test, reason } of lacking) t.match(reason, /needs Linux 6\.|CONFIG_ZSWAP/, test);
  const newer = lines.filter((line) => lacking.some(({ test }) => line.startsWith(`${test} `)));
  // Debian builds its cloud kernels without zswap.
  t.match(await skipsOn(t, 'debian:6.12', newer), { length: 1, 0: { test: 'memory_zswap', reason: /CONFIG_ZSWAP/ } });
});
