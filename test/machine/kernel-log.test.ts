// Following the log and the taint of a real kernel.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { text } from '../../lib/index.ts';
import { resolveKernel } from '../../lib/kernels/index.ts';
import { Machine } from '../../lib/machine/machine.ts';
import { Session } from '../../lib/machine/session.ts';
import { Mem } from '../../lib/mem.ts';
import { createTarget } from '../../lib/targets/index.ts';
import { resultsIn, tunecheck } from '../support/cli.ts';

const dir = t.testdir();
const UNLIMITED = 'printk.devkmsg=on';
const NOISE = 'x'.repeat(900);
const flood = (lines) => `i=0; while [ $((i += 1)) -le ${lines} ]; do echo ${NOISE}; done >/dev/kmsg`;

/** A writer to a frozen file system is a hung task. */
const prepare = (disk) => `mke2fs ${disk} 2048 && mkdir /m && mount -t ext4 ${disk} /m`;
const HANG =
  'dmesg -c >/dev/null; fsfreeze --freeze /m; touch /m/f & echo 1 >/proc/sys/kernel/hung_task_timeout_secs; ' +
  'until dmesg | grep -q "blocked for more"; do sleep 0.1; done; ' +
  'echo 120 >/proc/sys/kernel/hung_task_timeout_secs; fsfreeze --unfreeze /m; wait';

/** A copy of Debian's kernel whose disk driver has lost its signature. */
async function withUnsignedDriver() {
  const kernel = await resolveKernel('debian:6.12', 'x86_64', () => {});
  const modules = path.join(dir, 'lib/modules', kernel.release);
  fs.mkdirSync(modules, { recursive: true });
  const signed = fs.readFileSync((await kernel.modules(['virtio_blk'])).at(-1).path);
  const trailer = signed.lastIndexOf('~Module signature appended~');
  fs.writeFileSync(`${modules}/virtio_blk.ko`, signed.subarray(0, trailer - 12 - signed.readUInt32BE(trailer - 4)));
  fs.copyFileSync(kernel.image, `${dir}/vmlinuz`);
  return `${dir}/vmlinuz`;
}

t.test('what the kernel says during a line decides its verdict', async (t) => {
  const lines = [
    'unsigned drop_caches',
    'loaded test $(cat /proc/sys/kernel/tainted) = 8192',
    `prepare ${prepare('/dev/vda')}`,
    `buried ${HANG}; ${flood(2500)}`,
    `unread kill -STOP $PPID; ${flood(400)}; kill -CONT $PPID`,
    'named printf "BUG: x" >/proc/$$/comm; echo 1 >/proc/sys/vm/drop_caches',
    'by-user echo 64 >/proc/sys/kernel/tainted',
    'bad-page echo 32 >/proc/sys/kernel/tainted',
  ];
  fs.writeFileSync(`${dir}/lines`, lines.join('\n'));
  const guest = ['--kernel', await withUnsignedDriver(), '--swap', '0', '--append', UNLIMITED];
  const ran = await tunecheck(['run', './lines', ...guest, '--out', 'out'], { cwd: dir });
  const results = resultsIn(`${dir}/out`);
  t.equal(ran.exitCode, 1, ran.stderr);
  t.same(Object.fromEntries(Object.entries(results).map(([tag, { status }]) => [tag, status])), {
    ...{ unsigned: 'pass', loaded: 'pass', prepare: 'pass', buried: 'fail', unread: 'warn', named: 'pass' },
    ...{ 'by-user': 'warn', 'bad-page': 'fail' },
  });
  t.match(results.unsigned.kernelLog, /virtio_blk: module verification failed/);
  t.match(results.buried.kernelLog, /^.*INFO: task touch:\d+ blocked for more[^]*Call Trace/);
  t.match(results.unread.checks.at(-1), { name: /overwritten unread/, details: { lost: /^\d+ messages/ } });
  t.match(results.named.kernelLog, /\] BUG: x \(\d+\): drop_caches: 1/);
});

t.test('the log is followed within a request, and to the end of the session', async (t) => {
  const warnings = [];
  const voice = { notify: () => {}, console: () => {} };
  const target = await createTarget({ kernel: 'debian:6.1', append: UNLIMITED }, { needsShell: true }, voice);
  const session = new Session(target, (warning) => warnings.push(warning));
  await session.open(new AbortController().signal);
  t.teardown(() => session.close());
  const machine = new Machine(session);
  const kmsg = await machine.must('openat', 'AT_FDCWD', text('/dev/kmsg'), 'O_WRONLY');
  const say = (line, times = 1) => machine.repeat(times, 'write', kmsg, text(`${line}\n`), line.length + 1);

  await say('first');
  const offset = (await machine.kernelLog()).length;
  await say(NOISE, 1500);
  const since = (await machine.kernelLog()).slice(offset);
  t.equal(since.match(/^\[.{12}\] x{900}$/gm).length, 1500, 'an offset holds after more than a megabyte');
  t.equal((await session.restore()).lost, undefined);

  await new Mem(machine).under({ swappiness: 1 }, [say('early'), say(NOISE, 400), say('late')]);
  const { log, lost } = await session.restore();
  t.match(log, /early\n[^]*overwritten unread[^]*late\n$/, 'a scope sends nothing, so it keeps only both ends');
  t.match(lost, /^\d+ messages/);

  const script = `${prepare('/dev/vdb')} || exit; ${HANG}`;
  await machine.op(['run', text('/'), text(script)]);
  await session.close();
  t.match(warnings, [/^after the last test, the kernel reported a fault:\n.*INFO: task touch/]);
});
