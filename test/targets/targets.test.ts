// The ssh and local targets and the drop-in executables, all inside one guest with a real sshd.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import t from 'tap';
import { PLAIN_NODE, resultsIn, textOf, until } from '../support/cli.ts';
import { differences, killHelpers, measureRun, runTrial } from '../support/faults.ts';
import { Lab } from '../support/lab.ts';

const lab = await Lab.start();
t.teardown(() => lab.close());
const clean = await lab.snapshot();

function test(name, body) {
  t.test(name, async (t) => {
    await body(t);
    await lab.idle();
    t.same(differences(clean, await lab.snapshot()), [], 'the machine is as it was found');
  });
}

const SSH = ['--target', 'ssh://lab', '--testcases', path.resolve('test/support/testcases')];
const OVERCOMMIT = ['mm', '--only', 'overcommit_memory*', '--allow-disruptive'];
let runs = 0;

/** Starts a run whose first line holds tunables, swap, a cgroup and more, and waits until it does. */
async function holding(env = {}, args = []) {
  const out = path.join(lab.dir, `run${++runs}`);
  fs.writeFileSync(`${out}.runtest`, 'hold borrow -t 600000\nnext true\n');
  const running = lab.tunecheck(['run', `${out}.runtest`, ...SSH, '--out', out, ...args], env);
  await until('it holds', async () => (await lab.sh('cat /proc/sys/vm/swappiness')).stdout === '7');
  return { running, out };
}

test('ssh: through sudo, a banner, a noisy login and a noexec /tmp', async (t) => {
  const { exitCode, stdout, all } = await lab.tunecheck(['run', ...OVERCOMMIT, '--target', 'ssh://admin@lab']);
  t.equal(exitCode, 0, all);
  t.equal(stdout.match(/^ok \d .*\d$/gm).length, 6);
});

test('ssh: no root, an unknown host key, and doctor', async (t) => {
  t.match(await lab.tunecheck(['run', ...OVERCOMMIT, '--target', 'ssh://guest@lab']), {
    exitCode: 4,
    stdout: /SKIP needs root or sudo.*EACCES/,
  });
  t.match(await lab.tunecheck(['run', '--target', 'ssh://stranger']), {
    exitCode: 3,
    stderr: /Host key verification failed[^]*Log in once/,
  });
  t.match(await lab.tunecheck(['doctor', '--target', 'ssh://lab']), {
    exitCode: 0,
    stdout: /ok +root[^]*--allow-disruptive/,
  });
  t.match(await lab.tunecheck(['doctor', '--target', 'ssh://guest@lab', '--disposable']), {
    exitCode: 3,
    stdout:
      /missing +root +run as root.*sudo: a password is required.*\n +ok +disposable(?![^]*(--allow-disruptive|use a VM))/,
  });
});

test("ssh: a refusal of sudo is shown in sudo's words, and the run can be resumed", async (t) => {
  fs.writeFileSync(`${lab.dir}/mixed`, 'outside true\nours overcommit_range\n');
  const mixed = (user, ...more) => lab.tunecheck(['run', 'mixed', '--target', `ssh://${user}@lab`, ...more]);
  t.match(await mixed('notty', '--out', 'refused'), {
    exitCode: 3,
    stdout: /SKIP needs root.*EACCES\)\n# 1 of 2 tests skipped: no root.*must have a tty.*\nBail out!.*$/,
  });
  t.match(await mixed('limited', '--only', 'outside'), { exitCode: 0, stderr: /without root.*password is required/ });
  await lab.sh('mv /usr/bin/sudo /usr/bin/sudo.away');
  t.match(await mixed('guest'), { exitCode: 3, stdout: /trying sudo gave "sh: [^"]*sudo: not found"/ });
  await lab.sh('mv /usr/bin/sudo.away /usr/bin/sudo; sed -i /requiretty/d /etc/sudoers');
  t.match(await lab.tunecheck(['run', '--resume', 'refused']), { exitCode: 0, stdout: /^ok 2 ours$/m });
});

const TRIVIAL = ['run', '-c', 'true', '--target'];
const sharing = () => ['Host *', 'ControlMaster auto', `ControlPath ${lab.dir}/shared-%n`];
/** `inner` is the guest's own loopback, two jumps away. */
const JUMPS = ['Host inner', 'ProxyJump lab,%r@middle:22', 'Host inner middle', 'Port 22'];
const ssh = (env, ...args) => execa('ssh', args, { env, reject: false });

test("ssh: what the user's config asks for their own sessions is left out", async (t) => {
  const env = lab.withSshConfig([
    ...[...JUMPS, 'Host *', 'IgnoreUnknown UseKeychain', 'UseKeychain yes', 'LogLevel QUIET'],
    ...['StdinNull yes', 'SessionType none', 'ForkAfterAuthentication yes', 'RequestTTY force', 'RemoteCommand top'],
    ...['RemoteForward 22 127.0.0.1:22', 'ExitOnForwardFailure yes'],
    ...['PermitLocalCommand yes', `LocalCommand touch ${lab.dir}/local-command`],
  ]);
  t.match(await lab.tunecheck([...TRIVIAL, 'ssh://inner'], env), { exitCode: 0 });
  t.notOk(fs.existsSync(`${lab.dir}/local-command`));
  t.match(await lab.tunecheck([...TRIVIAL, 'ssh://stranger'], env), { stderr: /Host key verification failed/ });
});

test('ssh: a session that the user opens during a run outlives it', async (t) => {
  const env = lab.withSshConfig(['Host inner', 'ProxyCommand ssh -W %h:%p lab', 'Port 22', ...sharing()]);
  const waits = 'touch /tmp/up; while [ -e /tmp/up ]; do sleep 0.1; done';
  const running = lab.tunecheck(['run', '-c', waits, '--target', 'ssh://inner'], env);
  await until('it runs', async () => !(await lab.sh('test -e /tmp/up')).failed);
  const session = ssh(env, 'inner', 'rm /tmp/up; cat');
  t.match(await running, { exitCode: 0 });
  session.stdin.end('still here');
  t.match(await session, { exitCode: 0, stdout: 'still here' });
});

test("ssh: a login that works only through the user's master", async (t) => {
  const env = lab.withSshConfig([
    'Host inner',
    'ProxyJump lab',
    'Port 22',
    'Host lab',
    'PubkeyAuthentication no',
    ...sharing(),
  ]);
  t.match(await lab.tunecheck([...TRIVIAL, 'ssh://lab'], env), { exitCode: 3, stderr: /Permission denied/ });
  const master = ssh(env, '-o', 'PubkeyAuthentication=yes', 'lab', 'cat');
  await until('the master is up', () => fs.existsSync(`${lab.dir}/shared-lab`));
  for (const host of ['lab', 'inner'])
    t.match(await lab.tunecheck([...TRIVIAL, `ssh://${host}`], env), { exitCode: 0 }, host);
  master.stdin.end('still here');
  t.match(await master, { exitCode: 0, stdout: 'still here' });
});

test("ssh: an LTP root's suites and programs are found on the target", async (t) => {
  const script = '#!/bin/sh\\necho "probe 1 TPASS: in $PWD of $LTPROOT"\\n';
  await lab.sh(
    `mkdir -p /opt/l/runtest /opt/l/testcases/bin; cd /opt/l; echo 'tag probe' >runtest/own; printf '${script}' >testcases/bin/probe; chmod +x testcases/bin/probe`,
  );
  const ran = await lab.tunecheck(['run', 'own', ...SSH, '--ltp-root', '/opt/l']);
  t.match(ran, { exitCode: 0, stdout: /ok 1 .*in \/opt\/l\/testcases\/bin of \/opt\/l/ });
});

test('a second run is told who holds the machine, and a second Ctrl-C forces the stop', async (t) => {
  const { running } = await holding();
  t.match(await lab.tunecheck(['run', ...SSH]), { exitCode: 3, stderr: `in use by tunecheck pid ${running.pid} of ` });
  t.match((await lab.sh('stat -c %a /run/tunecheck /run/tunecheck/restore')).stdout, '700\n600');
  running.kill('SIGINT');
  running.kill('SIGTERM');
  t.equal((await running).exitCode, 130);
});

test('a silent connection: the helper restores, and the run reconnects whatever ControlPersist says', async (t) => {
  const { running, out } = await holding({
    TUNECHECK_SILENCE_TIMEOUT: '5s',
    ...lab.withSshConfig([...sharing(), 'ControlPersist 60']),
  });
  lab.relay.silence();
  t.equal((await running).exitCode, 1);
  t.match(resultsIn(out), {
    hold: { status: 'broken', checks: [{ name: /silent for 5s/ }] },
    next: { status: 'pass' },
  });
  lab.relay.cut();
});

test('a machine that stays away leaves the rest not run', async (t) => {
  const { running, out } = await holding({ TUNECHECK_RECONNECT_TIMEOUT: '1s' });
  lab.relay.down = true;
  lab.relay.cut();
  t.equal((await running).exitCode, 3);
  t.match(resultsIn(out), { hold: { status: 'broken' }, next: { status: 'not-run' } });
  lab.relay.down = false;
  t.match(await lab.tunecheck(['run', '--resume', out]), { exitCode: 1, stdout: /^ok 2 .*next/m });
});

test('restore replays the record of a killed helper, and is loud when it cannot', async (t) => {
  const { running } = await holding();
  running.kill('SIGSTOP');
  await killHelpers(lab, 'helper and guard killed');
  running.kill('SIGKILL');
  await lab.sh(
    'mount --bind -o ro /etc/banner /proc/sys/vm/swappiness; mount -o remount,bind,ro /proc/sys/vm/swappiness',
  );
  const restore = () => lab.tunecheck(['restore', '--target', 'ssh://lab']);
  t.match(await restore(), {
    exitCode: 3,
    stdout: /restored: turn off the swap area/,
    stderr: /cannot set vm.swappiness back to "60": EROFS/,
  });
  await lab.sh('umount /proc/sys/vm/swappiness');
  t.match(await restore(), { exitCode: 0, stdout: 'restored: set vm.swappiness back to "60"' });
  t.match(await restore(), { exitCode: 0, stdout: 'nothing to restore' });
});

test('a version 1 record is replayed by the next run, but only in its own boot', async (t) => {
  const record = textOf('test/fixtures/restore-v1');
  const plant = (bootId) =>
    lab.sh(`mkdir -m 700 /run/tunecheck; sed "s/BOOT-ID/${bootId}/" >/run/tunecheck/restore <<'END'\n${record}END`);
  await lab.sh(
    'sysctl -w vm.swappiness=7 vm.overcommit_kbytes=900000 kernel.core_pattern=x; mkdir /tmp/tunecheck.0123456789abcdef; mount -t tmpfs x /tmp/tunecheck.0*',
  );
  await plant('another-boot');
  t.match(await lab.tunecheck(['restore', '--target', 'ssh://lab']), { stdout: 'nothing to restore' });
  await plant('$(cat /proc/sys/kernel/random/boot_id)');
  t.match(await lab.tunecheck(['run', '-c', 'true', ...SSH]), {
    exitCode: 0,
    stderr: /now undone: set vm.swappiness back to "60"/,
  });
});

test('local: it survives its own tests, and skips where it may not write', async (t) => {
  const local = "tunecheck run mm --only 'overcommit_memory*' --target local --allow-disruptive";
  t.match(await lab.sh(local), { exitCode: 0, stdout: /^ok 6 /m });
  t.match(await lab.sh(local, 'guest'), { exitCode: 4, stdout: /SKIP needs root/ });
  const readOnly = 'mount --bind /proc/sys /proc/sys; mount -o remount,bind,ro /proc/sys';
  const container = `unshare -m sh -c "${readOnly}; tunecheck run all --only 'overcommit_memory0?' --only vm_contract --target local"`;
  t.match(await lab.sh(container), {
    exitCode: 4,
    stdout:
      /SKIP cannot write \/proc\/sys\/vm\/overcommit_memory: EROFS[^]*# 7 of 7 tests skipped: cannot write \/proc\/sys: EROFS/,
  });
  const mixed = "printf 'a reserve_defaults\\nb overcommit_range\\n' | tunecheck run /dev/fd/0 --target local";
  t.match(await lab.sh(`unshare -m sh -c "mount -t tmpfs -o ro none /run; ${mixed}"`), {
    exitCode: 3,
    stdout: /# 1 of 2 tests skipped: cannot keep the old values in \/run\/tunecheck: EROFS/,
  });
});

test("a drop-in executable speaks LTP's language", async (t) => {
  const program = 'cd /opt/tunecheck/testcases/bin; PATH=$PATH:$PWD; overcommit_memory';
  const { exitCode, stdout } = await lab.sh(`${program} -R 30`);
  t.equal(exitCode, 0);
  t.match(
    stdout,
    `Summary:\npassed   ${stdout.match(/TPASS: mode|TPASS: CommitLimit/g).length}\nfailed   0\nbroken   0\nskipped  `,
  );
  t.match(await lab.sh(`${program} --format tap`, 'guest'), {
    exitCode: 32,
    stdout: /^TAP version 13\n1\.\.1\n[^]*SKIP/,
  });
  t.match(await lab.sh(`${program} -R x`), { exitCode: 2, stderr: /TBROK: -R takes/ });
});

test('the examples work over ssh', async (t) => {
  const options = { env: { ...lab.env, ...PLAIN_NODE, TARGET: 'ssh://lab' } };
  t.match((await execa('node', ['examples/script.js', 'ssh://lab'], options)).stdout, /ratio 200: CommitLimit \d+ kB/);
  t.match((await execa('node', ['examples/library.test.js'], options)).stdout, /^ok 2 - an amount clears the ratio/m);
  const forgetful =
    "const { mem } = await (await import('tunecheck')).connect({ target: 'ssh://lab' }); await mem.set_sys_tune('swappiness', 3)";
  t.match(await execa('node', ['--input-type=module', '-e', forgetful], options), { exitCode: 0 });
});

test('faults at fixed moments', async (t) => {
  const lineMs = { ssh: await measureRun(lab, 'ssh'), local: await measureRun(lab, 'local') };
  const trials = [
    { target: 'ssh', fault: 'SIGKILL', moment: 0.5, resume: true },
    { target: 'ssh', fault: 'connection cut', moment: 0.7 },
    { target: 'ssh', fault: 'helper killed', moment: 0.6 },
    { target: 'local', fault: 'SIGHUP', moment: 0.4 },
    { target: 'local', fault: 'helper and guard killed', moment: 0.3 },
  ];
  for (const trial of trials)
    t.same((await runTrial(lab, trial, lineMs[trial.target], clean)).problems, [], trial.fault);
});
