// Profiles on real kernels.
import fs from 'node:fs';
import t from 'tap';
import { resultsIn, tunecheck } from '../support/cli.ts';
import { differences } from '../support/faults.ts';
import { Lab } from '../support/lab.ts';

const FLEET = [
  ['vm.swappiness = 0x10', 'pass', /found.{3}16/],
  ['vm.swapiness = 1', 'fail', /a typing error\? The nearest: vm.swappiness/],
  ['kernel.sched_migration_cost_ns = 5000000', 'fail', /5.13 it was moved to \/sys\/kernel\/debug\/sched/],
  ['vm.overcommit_memory = 7', 'fail', /refused with EINVAL.*from 0 to 2/],
  ['vm.dirty_bytes = 100000000', 'warn', /cleared by vm.dirty_ratio at fleet.conf:6/],
  ['vm.dirty_ratio = 30', 'pass', /fleet.conf:6/],
  ['vm.page-cluster = 1 # disks are fast', 'warn', /only in part/],
  ['-vm.no_such_key = 1', 'skip', /marked with/],
  ['net.netfilter.nf_conntrack_max = 9000', 'warn', /needs the module nf_conntrack/],
  ['vm.nr_hugepages = 100000', 'fail', /stored as|wrecks/],
];
const dir = t.testdir({
  'fleet.conf': FLEET.map(([line]) => line).join('\n'),
  'deadly.conf': 'vm.swappiness = 7\nkernel.panic_on_warn = 1\nvm.max_map_count = 1\nvm.page-cluster = 1',
  'old.conf': 'vm.swappiness = 7\nkernel.sched_latency_ns = 24000000',
  'live.conf': 'vm.swappiness = 7\nkernel.modules_disabled = 1\nnet.ipv4.conf.all.rp_filter = 1',
});
const run = (name, ...args) => tunecheck(['run', '--profile', `${name}.conf`, ...args], { cwd: dir });
const statusesIn = (out) => Object.values(resultsIn(`${dir}/${out}`)).map(({ status }) => status);

t.test('each setting gets its verdict, with the cause', async (t) => {
  const { exitCode, all } = await run('fleet', '--kernel', 'debian:6.12', '--out', 'fleet');
  t.equal(exitCode, 1, all);
  const results = resultsIn(`${dir}/fleet`);
  for (const [line, status, cause] of FLEET) {
    const result = results[/[a-z]\S+/.exec(line)[0]];
    t.equal(result.status, status, line);
    t.match(JSON.stringify(result.checks), cause);
  }
});

t.test('a setting that wrecks the guest is named, and a suite runs under the others', async (t) => {
  const command = 'grep -x 7 /proc/sys/vm/swappiness';
  await run('deadly', '--kernel', 'debian:6.12', '-c', command, '--out', 'deadly');
  t.same(statusesIn('deadly'), ['pass', 'pass', 'fail', 'pass', 'pass']);
  t.match(JSON.stringify(resultsIn(`${dir}/deadly`)['vm.max_map_count'].checks), /wrecks the machine/);
});

t.test('compare lists what stops holding', async (t) => {
  for (const series of ['5.10', '6.12']) await run('old', '--kernel', `debian:${series}`, '--out', series);
  const { exitCode, stdout } = await tunecheck(['compare', '5.10', '6.12'], { cwd: dir });
  t.equal(exitCode, 1);
  t.match(stdout, /Settings that stop holding: 1\n.*kernel.sched_latency_ns/);
  t.match(fs.readFileSync(`${dir}/6.12/report.html`, 'utf8'), /kernel.sched_latency_ns/);
});

t.test('a live machine gets only what hurts nobody, and is left as it was found', async (t) => {
  const lab = await Lab.start();
  t.teardown(() => lab.close());
  const before = await lab.snapshot();
  const args = ['--profile', `${dir}/live.conf`, '--target', 'ssh://lab', '--out', `${dir}/live`];
  const { exitCode, all } = await lab.tunecheck(['run', ...args]);
  t.equal(exitCode, 0, all);
  t.same(statusesIn('live'), ['pass', 'skip', 'skip']);
  await lab.idle();
  t.same(differences(before, await lab.snapshot()), []);
});
