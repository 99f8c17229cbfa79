// What a run over ssh does to the machine's other programs, with and without the flags that allow harm.
import t from 'tap';
import { isTighter } from '../../testcases/support/bystanders.ts';
import { refusedKinds, startBystander } from '../support/bystander.ts';
import { resultsIn, textOf } from '../support/cli.ts';
import { differences } from '../support/faults.ts';
import { Lab } from '../support/lab.ts';

t.test('which values refuse more', async (t) => {
  const tighter = (name, own) => [0n, 1n, 2n, 3n].filter((value) => isTighter(name, value, own));
  t.same(tighter('fs.nr_open', 2n), [0n, 1n]);
  t.same(tighter('fs.protected_fifos', 1n), [2n, 3n]);
  t.same(tighter('fs.pipe-user-pages-hard', 2n), [1n]);
  t.same(tighter('fs.pipe-user-pages-hard', 0n), [1n, 2n, 3n]);
  t.same(tighter('vm.swappiness', 2n), []);
});

const lab = await Lab.start();
t.teardown(() => lab.close());
let runs = 0;

async function runBeside(t, args) {
  const out = `${lab.dir}/run${++runs}`;
  const before = await lab.snapshot();
  const endBystander = await startBystander([`${lab.dir}/bin/ssh`, 'root@lab-direct']);
  const { exitCode, all } = await lab.tunecheck([
    'run',
    ...args,
    '--target',
    'ssh://lab',
    '--format',
    'pretty',
    '--out',
    out,
  ]);
  const refusals = await endBystander();
  t.equal(exitCode, 0, 'the run passes', { output: all });
  await lab.idle();
  t.same(differences(before, await lab.snapshot()), [], 'the machine is as it was found');
  return { refusals, results: Object.values(resultsIn(out)) };
}

t.test('without a flag nobody is refused anything, and most lines still pass', async (t) => {
  await lab.sh('sysctl -w kernel.dmesg_restrict=0 vm.unprivileged_userfaultfd=1');
  const { refusals, results } = await runBeside(t, ['overcommit', 'vm', 'sysctl']);
  t.match(refusals, { program: {}, large_mapping: {}, kernel_log: {}, fault_handler: {} }, 'the bystander asked');
  t.same(refusedKinds(refusals), []);
  const skipped = results.filter(({ status }) => status === 'skip');
  const releasedNames = textOf('test/fixtures/release-7502f01/names');
  const released = results.filter(({ test }) => releasedNames.includes(`line all ${test} `));
  const lost = released.filter((result) => skipped.includes(result));
  t.ok(lost.length < 0.3 * released.length, `${lost.length} of ${released.length} released lines skip`);
  t.ok(skipped.length < 0.5 * results.length, `${skipped.length} of ${results.length} lines skip`);
  t.same(
    skipped.filter(({ reason }) => !/--allow-disruptive|--disposable|needs a VM/.test(reason)).map(({ test }) => test),
    [],
    'and each says how to run it',
  );
});

t.test('nor on a machine in mode 1 with huge pages', async (t) => {
  await lab.sh('sysctl -w vm.overcommit_memory=1 vm.nr_hugepages=2');
  const only = ['overcommit_memory01', 'overcommit_guess', 'overcommit_range', 'overcommit_switch', '*huge*'];
  const { refusals } = await runBeside(t, ['all', ...only.flatMap((tag) => ['--only', tag])]);
  t.match(refusals, { huge_page: {} });
  t.same(refusedKinds(refusals), []);
  await lab.sh('sysctl -w vm.overcommit_memory=0 vm.nr_hugepages=0');
});

t.test('with --allow-disruptive the bystander does notice', async (t) => {
  const { refusals } = await runBeside(t, ['-c', 'overcommit_never -i 3', '--allow-disruptive']);
  t.ok(refusals.large_mapping.refused > 0);
});

t.test('--disposable runs what only a VM would', async (t) => {
  const only = ['user_contract', 'threads-max', 'pid_max'].flatMap((tag) => ['--only', tag]);
  const out = `${lab.dir}/disposable`;
  const run = await lab.tunecheck(['run', 'sysctl', ...only, '--target', 'ssh://lab', '--disposable', '--out', out]);
  t.equal(run.exitCode, 0, run.all);
  t.notMatch(run.stdout, /--disposable|--allow-disruptive/);
  t.ok(resultsIn(out).user_contract.counts.pass > 20);
});
