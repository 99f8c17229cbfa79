// Outside commands, the guard and a replay put back choices, pools and what a write moves. One guest runs it all.
import fs from 'node:fs';
import t from 'tap';
import { resultsIn, textOf, tunecheck } from '../support/cli.ts';
import { withSnapshots } from '../support/snapshot.ts';

const THP = '/sys/kernel/mm/transparent_hugepage/enabled';
const IPV4 = '/proc/sys/net/ipv4';
const poolOf = (node) => `/sys/devices/system/node/node${node}/hugepages/hugepages-2048kB/nr_hugepages`;
const rename = (from, to) => `ip link set ${from} down && ip link set ${from} name ${to} && ip link set ${to} up`;

/** A second helper, with a /run of its own. */
const apart = (script) =>
  `echo ${Buffer.from(`mount -t tmpfs run /run\n${script}`).toString('base64')} | base64 -d >$TMPDIR/s; unshare -m sh $TMPDIR/s`;

const replay = (version, change, show) =>
  apart(`set -f; mkdir /run/tunecheck; ${change}
sed "s/BOOT-ID/$(cat /proc/sys/kernel/random/boot_id)/" >/run/tunecheck/restore <<'END'
${textOf(`test/fixtures/restore-v${version}`)}END
/init serve me </dev/null >/dev/null; echo now $(cat ${show}) $(ls /run)`);

/** The padding pushes the choice beyond the size that the record had when the guard mapped it. */
const killed = apart(`mkfifo /run/in; /init serve me </run/in >/run/out & guard=$!; exec 3>/run/in
ask() { printf "$2\\004" >&3; until [ $(grep -c '[.]$' /run/out) = $1 ]; do usleep 20000; done; }
for n in 1 2; do ask $n "$(printf '0 defer "remove "/run/none/%03000d\\n' $(seq 25))"; done
ask 3 '0 save-as choice "${THP} 0\\n0 write "${THP} "always'
echo was "$(cat ${THP})"
echo size $(stat -c %s /run/tunecheck/restore)
kill -9 $(grep -l "^PPid:.$guard$" /proc/[0-9]*/status | cut -d/ -f3); wait; echo now "$(cat ${THP})"`);

const lines = {
  thp: `echo always >${THP}; echo 1 >/sys/kernel/mm/ksm/run`,
  forward: `echo 1 >${IPV4}/ip_forward`,
  inherited: `echo 2 >${IPV4}/conf/default/rp_filter`,
  grown: 'echo 9 >/proc/sys/vm/nr_hugepages',
  moved: `echo 3 >${poolOf(1)}; echo 1 >${poolOf(0)}`,
  replay1: replay(1, 'sysctl -w vm.swappiness=7', '/proc/sys/vm/swappiness'),
  replay2: replay(
    2,
    'sysctl -w vm.overcommit_kbytes=900000',
    `${THP} ${poolOf(0)} /proc/sys/vm/min_free_kbytes /proc/sys/vm/overcommit_ratio`,
  ),
  killed,
};
const afterwards = [
  `vanished ${rename('lo', 'lo.100')}`,
  `back ${rename('lo.100', 'lo')}`,
  `still_watched echo 1 >${IPV4}/conf/lo/rp_filter`,
  `away ${rename('lo', 'lo.100')}`,
  'ours tunable_contract -f memory',
  `dotted echo 1 >${IPV4}/conf/lo.100/rp_filter`,
];

const dir = t.testdir();
const runtest = Object.entries(lines).map((line) => line.join(' '));
fs.writeFileSync(`${dir}/lines`, [withSnapshots(runtest.join('\n')), ...afterwards].join('\n'));
const boot = [
  'transparent_hugepage=never hugepagesz=2M hugepages=1:5',
  'sysctl.net.ipv4.conf.lo.forwarding=1 sysctl.net.ipv4.conf.all.accept_redirects=0',
];
const machine = ['--kernel', 'debian:6.12', '--numa', '2', '--memory', '768M', '--append', boot.join(' ')];
const run = await tunecheck([
  'run',
  `${dir}/lines`,
  ...machine,
  '--timeout',
  '2m',
  '--format',
  'pretty',
  '--out',
  `${dir}/out`,
]);
const results = resultsIn(`${dir}/out`);
const left = (tag) =>
  results[tag].checks
    .filter(({ verdict }) => verdict === 'warn')
    .map(({ name }) => name.split(' ')[1])
    .sort();
const nodePool = (node) => `mm.node${node}.hugepages.hugepages-2048kB.nr_hugepages`;

t.equal(run.exitCode, 0, 'after each command, all is as it was found', { output: run.all });
// Whether the reserve needs a write of its own depends on what the boot took from the memory.
t.same(
  left('thp').filter((name) => name !== 'vm.min_free_kbytes'),
  ['mm.ksm.run', 'mm.transparent_hugepage.enabled'],
);
t.same(left('forward'), ['net.ipv4.conf.all.accept_redirects', 'net.ipv4.conf.lo.forwarding', 'net.ipv4.ip_forward']);
t.same(left('inherited'), ['net.ipv4.conf.default.rp_filter']);
t.same(left('grown'), [nodePool(0), nodePool(1)], 'each node gives back what it got');
t.same(left('moved'), [nodePool(0), nodePool(1)]);
t.match(results.replay1.log, 'now 60\n');
t.match(results.replay2.log, 'now always [madvise] never 1 3000 50\n');
t.match(
  results.killed.log,
  'was [always] madvise never\nsize 262144\nnow always madvise [never]\n',
  'the guard follows a record that grew',
);
t.same(['vanished', 'back', 'away'].flatMap(left), [], 'an interface that goes is not left changed');
t.same(left('still_watched'), ['net.ipv4.conf.lo.rp_filter']);
t.same(left('dotted'), ['net.ipv4.conf.lo/100.rp_filter']);
