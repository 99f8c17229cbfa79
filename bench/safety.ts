// Runs suites on a test machine beside a bystander, between two snapshots. docs/benchmarks.md has the method.
//   make safety TARGET=ssh://qa@lab3 ARGS='overcommit vm sysctl'
import { execa } from 'execa';
import { EXIT, messageOf } from '../lib/base/errors.ts';
import { describeTally, tallyOf } from '../lib/reports/describe.ts';
import { parseSshAddress } from '../lib/targets/options.ts';
import { refusedKinds, startBystander } from '../test/support/bystander.ts';
import { differences } from '../test/support/faults.ts';
import { PRINT_SYSTEM } from '../test/support/snapshot.ts';
import { runOnce, troubleOf } from './runs.ts';

async function main([target = '', ...args]: string[]): Promise<number> {
  if (!target) throw new Error("usage: make safety TARGET=ssh://[USER@]HOST[:PORT] [ARGS='SUITE... FLAG...']");
  const { destination, port } = parseSshAddress(target);
  const login = ['-T', '-o', 'BatchMode=yes', ...(port ? ['-p', port] : []), '--', destination];
  const asRoot = `sh -c 'if [ "$(id -u)" = 0 ]; then sh; else sudo -n sh; fi'`;
  const snapshot = async (): Promise<string> =>
    (await execa('ssh', [...login, asRoot], { input: PRINT_SYSTEM })).stdout;

  // With these flags the user has agreed to what a bystander would complain of.
  const isHarmless = !args.some((arg) => ['--allow-disruptive', '--disposable'].includes(arg));
  const endBystander = isHarmless ? await startBystander(['ssh', ...login]) : () => Promise.resolve({});
  await snapshot(); // a first look can itself make systemd mount something
  const before = await snapshot();
  const outcome = await runOnce([...(args[0]?.startsWith('-') === false ? [] : ['all']), ...args, '--target', target]);
  const changes = differences(before, await snapshot());
  const refusals = await endBystander();

  for (const { test, reason } of outcome.results.filter(({ status }) => status === 'skip'))
    console.log(`skip  ${test}: ${reason}`);
  if (isHarmless) console.table(refusals);
  const problems = [
    ...troubleOf(outcome),
    ...refusedKinds(refusals).map((kind) => `the bystander was refused: ${kind}`),
    ...changes.map((change) => `changed: ${change}`),
  ];
  for (const problem of problems) console.log(problem);
  const lines = before.split('\n').length;
  console.log(
    `${describeTally(tallyOf(outcome.results))}; ${lines} lines of state compared; ${problems.length} problems`,
  );
  return problems.length > 0 ? EXIT.failed : EXIT.ok;
}

process.exitCode = await main(process.argv.slice(2)).catch((error: unknown) => {
  console.error(`make safety: ${messageOf(error)}`);
  return EXIT.usage;
});
