// `tunecheck run` on the vm target.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import t from 'tap';
import { Parser } from 'tap-parser';
import { resultsIn, textOf, tunecheck, until } from '../support/cli.ts';

const dir = t.testdir();
const KERNEL = ['--kernel', 'debian:6.1'];
const run = (args, env = {}) => tunecheck(['run', ...args], { cwd: dir, env });
const names = (result, verdict) => result.checks.filter((check) => check.verdict === verdict).map(({ name }) => name);

function write(name, content) {
  fs.mkdirSync(path.dirname(path.join(dir, name)), { recursive: true });
  fs.writeFileSync(path.join(dir, name), Array.isArray(content) ? content.join('\n') : content);
  return name;
}

async function readersAgree(t, { stdout, exitCode }) {
  const [, parsed] = Parser.parse(stdout, { strict: true }).find(([type]) => type === 'complete');
  const prove = await execa('prove', ['--exec', 'cat', write('output.tap', `${stdout}\n`)], {
    cwd: dir,
    reject: false,
  });
  t.equal(parsed.ok, exitCode === 0, 'tap-parser agrees with the exit code');
  t.equal(prove.failed, exitCode !== 0, 'prove agrees with the exit code');
  t.notMatch(prove.stdout, /Parse errors/);
}

t.test('the overcommit lines pass on two kernels side by side, and compare finds no regression', async (t) => {
  const ran = await run([
    'mm',
    '--only',
    'overcommit_memory*',
    ...KERNEL,
    '--kernel',
    'debian:6.12',
    '--swap',
    '0',
    '--out',
    'both',
  ]);
  t.equal(ran.exitCode, 0, ran.stderr);
  t.equal(ran.stdout.match(/^ok /gm).length, 12);
  await readersAgree(t, ran);
  t.match(names(resultsIn(`${dir}/both`).overcommit_memory02, 'pass').join(), /mode 2 must refuse.*mode 0.*mode 1/);
  const machines = ['--old-machine', 'debian:6.1', '--new-machine', 'debian:6.12'];
  const compared = await tunecheck(['compare', 'both', 'both', ...machines], { cwd: dir });
  t.match(compared, { exitCode: 0, stdout: /kernel\.io_uring_disabled|vm\.memfd_noexec/ });
});

t.test('outside commands and kernel trouble', async (t) => {
  const file = write('outside', [
    'results printf "a.c:1: TPASS: one\\n\\033[1;33mb 1 TCONF: two\\033[0m\\nc  1  TPASS  :  mentions TFAIL: x\\n"',
    'liar echo "a.c:1: TFAIL: wrong"',
    'masked echo "a.c:1: TPASS: fine"; exit 6',
    'skipper echo "a.c:1: TCONF: no such hardware"; exit 32',
    'missing no_such_command',
    'computed $(echo oom01); true',
    'untidy echo 5 >/proc/sys/vm/swappiness; echo 30 >/proc/sys/vm/overcommit_ratio; mkdir $TMPDIR/m; mount --bind /etc $TMPDIR/m',
    'entwined cd /proc/sys/kernel; echo 5000 >sched_rt_runtime_us; echo 100000 >sched_rt_period_us; echo 0 >soft_watchdog',
    'litter printf "not ok 9\\nBail out!\\n\\377\\000"; head -c 1000000 /dev/zero; setsid yes & sleep 0.2',
    "stubborn trap '' TERM; sleep 1000",
    'ours overcommit_memory -i 2',
    'tidy ! pidof yes sleep && [ -f /etc/passwd ] && grep -x 60 /proc/sys/vm/swappiness && grep -x 200000 /proc/sys/vm/overcommit_kbytes',
    'forged echo "<2>BUG: not from the kernel" >/dev/kmsg',
    'tainted echo 512 >/proc/sys/kernel/tainted',
    'one-way echo 1 >/proc/sys/kernel/modules_disabled',
    'panic echo c >/proc/sysrq-trigger',
    'hang kill -STOP $PPID',
    'survivor overcommit_memory',
  ]);
  const preset = ['--append', 'sysctl.vm.overcommit_kbytes=200000'];
  const ran = await run([file, ...KERNEL, ...preset, '--timeout', '15s', '--out', 'out'], {
    TUNECHECK_SILENCE_TIMEOUT: '10s',
  });
  const results = resultsIn(`${dir}/out`);
  t.equal(ran.exitCode, 1);
  await readersAgree(t, ran);
  t.same(Object.fromEntries(Object.entries(results).map(([tag, { status }]) => [tag, status])), {
    ...{ results: 'pass', liar: 'fail', masked: 'broken', skipper: 'skip', missing: 'broken', untidy: 'warn' },
    ...{ litter: 'pass', stubborn: 'broken', ours: 'pass', tidy: 'pass', forged: 'pass', tainted: 'fail' },
    ...{ entwined: 'warn', 'one-way': 'warn', panic: 'broken', hang: 'broken', survivor: 'pass' },
    computed: 'broken',
  });
  t.same(results.results.counts, { pass: 2, fail: 0, broken: 0, skip: 1, warn: 0 });
  t.equal(results.skipper.reason, 'no such hardware');
  t.same(names(results.untidy, 'warn').sort(), ['left vm.overcommit_ratio changed', 'left vm.swappiness changed']);
  t.ok(results.litter.log.length < 40_000);
  t.same(names(results.stubborn, 'broken'), ['timed out after 15s']);
  t.equal(results.ours.counts.pass, 2 * results.survivor.counts.pass);
  t.match(results.panic.kernelLog, /Kernel panic - not syncing: sysrq[^]*Call Trace/);
  t.match(names(results.hang, 'broken'), [/the guest hangs/]);
});

t.test("users' testcases, known failures and --fail-fast", async (t) => {
  const testcase = (name, body, more = '') =>
    write(
      `own/${name}.ts`,
      `import { defineTest, SkipError } from 'tunecheck';
      export default defineTest({ name: '${name}', doc: 'A probe.', ${more} async run({ mem, machine, check }) { ${body} } });`,
    );
  testcase('mute', '');
  testcase('buggy', "await mem.set_sys_tune('swappiness', 1); null.boom;");
  testcase('endless', "await mem.set_sys_tune('swappiness', 2); await machine.sleep(1e6);", 'timeoutSeconds: 0.25,');
  testcase('needy', "check.that('unreached', false);", "needs: { tunables: ['vm.absent'] },");
  testcase(
    'partial',
    "check.equal('restored', await mem.get_sys_tune('swappiness'), 60); throw new SkipError('enough');",
  );
  testcase('wrong', "check.equal('one is two', 1n, 2n);");
  const file = write('own.runtest', [
    ...['mute', 'buggy', 'endless', 'needy', 'partial'].map((name) => `${name} ${name}`),
    'budget commit_budget -M 300',
    'wrong wrong',
    'late partial',
  ]);
  const known = write('known', [
    'mute * it is shy',
    'buggy >=6.1 on purpose',
    'endless 6.1 on purpose',
    'wrong <6 too old to count',
  ]);
  const folders = ['--testcases', 'own', '--testcases', path.resolve('examples/testcases')];
  const ran = await run([
    file,
    ...KERNEL,
    ...folders,
    '--known-failures',
    known,
    '--fail-fast',
    '--format',
    'pretty',
    '--out',
    'own-out',
  ]);
  const results = resultsIn(`${dir}/own-out`);
  t.equal(ran.exitCode, 1);
  t.match(results, {
    mute: { status: 'broken', known: 'it is shy', checks: [{ name: 'the test reported nothing' }] },
    buggy: { status: 'broken', checks: [{ details: { stack: /buggy\.ts/ } }] },
    endless: { status: 'broken', checks: [{ name: /timed out/ }] },
    needy: { status: 'skip', reason: 'cannot write /proc/sys/vm/absent: ENOENT' },
    partial: { status: 'pass', counts: { pass: 1, skip: 1 } },
    budget: { status: 'pass' },
    wrong: { status: 'fail' },
    late: { status: 'not-run' },
  });
  t.match(
    ran.stdout,
    /one is two\n +expected +2\n +found +1\n[^]*rerun: tunecheck run own.runtest --only wrong --kernel debian:6.1/,
  );
});

t.test('a killed controller leaves no QEMU and no file, and --resume finishes its run', async (t) => {
  const temporary = path.join(dir, 'tmp');
  fs.mkdirSync(temporary);
  const file = write('slow', ['first true', 'second sleep 2', 'third true']);
  const mark = `mark${process.pid}`;
  const running = run([file, ...KERNEL, '--append', mark, '--out', 'killed'], { TMPDIR: temporary });
  const journal = `${dir}/killed/journal.jsonl`;
  await until('the second line starts', () => textOf(journal).includes('"test":"second"'));
  const guests = () =>
    fs
      .readdirSync('/proc')
      .filter((pid) => /^\d/.test(pid) && /qemu.*-append/s.test(commandOf(pid)) && commandOf(pid).includes(mark));
  t.not(guests().length, 0);
  running.kill('SIGKILL');
  await until('QEMU is gone', () => guests().length === 0);
  t.same(fs.readdirSync(temporary), []);

  fs.appendFileSync(journal, '{"type":"resu');
  fs.rmSync(path.join(dir, file));
  const resumed = await run(['--resume', 'killed']);
  t.equal(resumed.exitCode, 0, resumed.stderr);
  await readersAgree(t, resumed);
  t.equal(textOf(journal).match(/"type":"start"[^\n]*"first"/g).length, 1);
  t.same(Object.keys(resultsIn(`${dir}/killed`)), ['first', 'second', 'third']);
});

function commandOf(pid) {
  try {
    return fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8');
  } catch {
    return '';
  }
}

t.test('a run keeps its folder to itself, and Ctrl-C leaves the rest not run', async (t) => {
  const running = run([write('long', ['waiting sleep 1000', 'never true']), ...KERNEL, '--out', 'stopped']);
  await until('the test starts', () => textOf(`${dir}/stopped/journal.jsonl`).includes('"type":"start"'));
  const journal = textOf(`${dir}/stopped/journal.jsonl`);
  fs.symlinkSync('stopped', `${dir}/alias`);
  const intruder = await run(['--resume', 'alias']);
  t.match(intruder, { exitCode: 2, stderr: /another run is still writing to "alias"/ });
  t.equal(textOf(`${dir}/stopped/journal.jsonl`), journal);
  running.kill('SIGINT');
  const ran = await running;
  t.equal(ran.exitCode, 130);
  t.match(resultsIn(`${dir}/stopped`), { waiting: { status: 'not-run' }, never: { status: 'not-run' } });
});

t.test('a guest that cannot start is explained', async (t) => {
  const noInit = await run([...KERNEL, '--append', 'rdinit=/absent']);
  t.match(noInit, { exitCode: 3, stderr: /did not boot[^]*Kernel panic[^]*CONFIG_BLK_DEV_INITRD/ });
  const noQemu = await run(KERNEL, { PATH: dir });
  t.match(noQemu, { exitCode: 3, stderr: /qemu-system-x86_64 is not on PATH[^]*apt-get install qemu-system-x86/ });
});

t.test('an emulated kernel survives patching its own code while another CPU runs it', async (t) => {
  const flip = 'echo 1 >/proc/sys/kernel/sched_schedstats && echo 0 >/proc/sys/kernel/sched_schedstats || exit 1';
  const line = `while :; do cat /proc/self/stat >/dev/null; done & for _ in $(seq 400); do ${flip}; done`;
  const { exitCode, stdout } = await run(['-c', line, ...KERNEL], { TUNECHECK_NO_KVM: '1' });
  t.equal(exitCode, 0, stdout);
});
