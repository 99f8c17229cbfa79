// Healthy machines that are set up oddly. `make stability` draws many more.
import fs from 'node:fs';
import t from 'tap';
import { drawLayouts } from '../../bench/layouts.ts';
import { resultsIn, tunecheck } from '../support/cli.ts';
import { withSnapshots } from '../support/snapshot.ts';

const dir = t.testdir();

/** Runs testcases after a prelude, and gives the last reason of each that skipped anything. Nothing may be left changed. */
async function skipsOf(t, testcases, args, prelude = '') {
  const out = `${dir}/${t.name.replace(/\W/g, '')}`;
  const lines = testcases.map((name) => `${name} ${name}`).join('\n');
  fs.writeFileSync(`${out}.runtest`, withSnapshots(lines, testcases.length, prelude));
  const { exitCode, all } = await tunecheck(['run', `${out}.runtest`, ...args, '--format', 'pretty', '--out', out]);
  t.equal(exitCode, 0, 'no alarm', { output: all });
  const results = Object.values(resultsIn(out));
  t.notMatch(all, /could not measure/);
  return Object.fromEntries(
    results
      .filter(({ status, counts }) => status !== 'pass' || counts.skip > 0)
      .map(({ test, checks }) => [test, checks.findLast(({ verdict }) => verdict === 'skip')?.reason]),
  );
}

t.test('a seed gives the same layouts each time', async (t) => {
  t.same(drawLayouts(1, 60), drawLayouts(1, 60));
  t.equal(new Set([...drawLayouts(1, 60), ...drawLayouts(2, 60)].map((layout) => JSON.stringify(layout))).size, 120);
});

t.test('most memory is movable', async (t) => {
  const args = ['--kernel', 'debian:6.12', '--memory', '1G', '--swap', '0', '--append', 'kernelcore=256M'];
  t.strictSame(await skipsOf(t, ['oom01', 'oom_kill_allocating_task', 'min_free_kbytes'], args), {});
});

t.test('huge pages fill a node', async (t) => {
  const args = [
    '--kernel',
    'debian:6.12',
    '--memory',
    '1G',
    '--numa',
    '2',
    '--append',
    'hugepagesz=2M hugepages=1:230',
  ];
  t.strictSame(await skipsOf(t, ['nr_hugepages', 'nr_overcommit_hugepages', 'oom03', 'min_free_kbytes'], args), {});
});

t.test('the first node is much fuller than the second, and nothing is to be swapped', async (t) => {
  const append = 'movablecore=128M hugepages=64 sysctl.vm.swappiness=0 cgroup.memory=nokmem';
  const args = ['--kernel', 'debian:6.1', '--numa', '2', '--append', append, '--timeout', '2m'];
  t.strictSame(await skipsOf(t, ['memory_v1_limit', 'oom04', 'memory_swap'], args), {});
});

t.test('a CMA area', async (t) => {
  const args = ['--kernel', 'debian:6.12', '--arch', 'arm64', '--append', 'cma=64M'];
  t.strictSame(
    await skipsOf(t, ['oom_kill_allocating_task'], args, 'grep -q "CmaTotal: *65536" /proc/meminfo || exit 2'),
    {},
  );
});

t.test(
  'one CPU offline and one isolated, a full /tmp, a long read-ahead and a leftover cgroup hierarchy',
  async (t) => {
    const prelude = [
      'echo 0 >/sys/devices/system/cpu/cpu1/online',
      'mount -t tmpfs -o size=64k full /tmp; dd if=/dev/zero of=/tmp/filler',
      'for disk in /sys/block/vd*; do echo 8192 >$disk/queue/read_ahead_kb; done',
      'mkdir /v1; mount -t cgroup -o memory,cpu,cpuset none /v1; mkdir /v1/left; umount /v1',
    ].join('; ');
    const testcases = [
      'overcommit_never',
      'overcommit_switch',
      'core_pattern',
      'commit_mappings',
      'swappiness',
      'pressure_levels',
    ];
    const args = ['--kernel', 'debian:6.1', '--cpus', '3', '--append', 'isolcpus=2'];
    t.strictSame(await skipsOf(t, testcases, args, prelude), {});
  },
);

t.test('read-only cgroups', async (t) => {
  const prelude = 'mount -t cgroup2 none /sys/fs/cgroup; mount -o remount,bind,ro /sys/fs/cgroup';
  const skips = await skipsOf(t, ['memory_events'], ['--kernel', 'debian:6.12'], prelude);
  t.match(skips, { memory_events: /EROFS; mount the cgroups writable/ });
});

for (const [file, limit] of Object.entries({ 'memory.max': '16M', 'cpuset.mems': '0' })) {
  t.test(`a helper that is confined by ${file}`, async (t) => {
    const prelude =
      'mount -t cgroup2 none /sys/fs/cgroup; cd /sys/fs/cgroup; echo +memory +cpuset >cgroup.subtree_control; ' +
      `mkdir jail; echo ${limit} >jail/${file}; echo $PPID >jail/cgroup.procs`;
    const args = ['--kernel', 'debian:6.12', '--swap', '0', '--numa', '2', '--append', 'movablecore=16M'];
    const skips = await skipsOf(t, ['oom_kill_allocating_task'], args, prelude);
    t.match(skips, { oom_kill_allocating_task: /confined to a part of the machine's memory/ });
  });
}
