// Building the helper with other people's compilers.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import t from 'tap';
import { cacheDir } from '../../lib/base/paths.ts';
import { x86LevelOf } from '../../lib/targets/isa-level.ts';
import { toolchain } from '../../lib/targets/toolchain.ts';
import { tunecheck } from '../support/cli.ts';

/** Code that runs before main(), as a C library's does. */
const early = (instruction) => `__attribute__((constructor)) static void early(void) { __asm__("${instruction}"); }`;
const dir = t.testdir({
  'v3.c': early('vpxor %ymm0, %ymm0, %ymm0; vzeroupper'),
  'v4.c': early('ud2'),
  'noisy.h': '#warning a new warning\n',
  'my tools': {
    wrap: '#!/bin/sh\nexec "$@"\n',
    half: '#!/bin/sh\nwhile [ "$1" != -o ]; do shift; done\necho half >"$2"; echo out of luck >&2; exit 1\n',
  },
  tunecheck: {},
  own: {},
  lines: 'fault fault\novercommit overcommit_memory\nshell echo 5 >/proc/sys/vm/swappiness\n',
});
for (const tool of ['wrap', 'half']) fs.chmodSync(`${dir}/my tools/${tool}`, 0o755);
const cache = path.join(dir, 'tunecheck');
fs.mkdirSync(cacheDir('guests-1'), { recursive: true });
fs.symlinkSync(cacheDir('guests-1'), `${cache}/guests-1`);
const helpers = () => fs.readdirSync(cache).filter((name) => name.startsWith('helper-'));

async function runWith(compiler, ...args) {
  const before = helpers();
  const env = { XDG_CACHE_HOME: dir, TUNECHECK_NO_KVM: '1', TUNECHECK_CC_x86_64: compiler };
  const ran = await tunecheck(['run', '--kernel', 'debian:6.12', '--swap', '0', ...args], { cwd: dir, env });
  const built = helpers().filter((name) => !before.includes(name));
  return { exitCode: ran.exitCode, all: ran.all, built: built.map((name) => path.join(cache, name)) };
}
const LINE = ['-c', 'overcommit_memory'];
const CC = toolchain('x86_64').compiler;

t.test('a failed build says why, and leaves nothing', async (t) => {
  t.match(await runWith("'./my tools/half' -x", ...LINE), { exitCode: 3, all: /TUNECHECK_CC_x86_64: out of luck/ });
  t.match(await runWith('absent gcc', ...LINE), { exitCode: 3, all: /: absent is not installed/ });
  t.match(await runWith('"gcc', ...LINE), { exitCode: 3, all: /TUNECHECK_CC_x86_64=.* is not a command/ });
  t.same(helpers(), []);
});

t.test('a wrapped, hardened, noisy compiler for newer CPUs gives a helper that works on the plain one', async (t) => {
  fs.writeFileSync(
    `${dir}/own/fault.ts`,
    `import { defineTest } from 'tunecheck';
    export default defineTest({ name: 'fault', doc: 'Leaves a signal handler by siglongjmp.', async run({ machine, check }) {
      const worker = await machine.worker();
      check.equal('caught', (await worker.touch(0n, 4096n)).error, 'EFAULT');
    } });`,
  );
  const hardening = '-D_FORTIFY_SOURCE=3 -fstack-protector-all -fstack-clash-protection -fcf-protection -static-pie';
  const compiler = `A=b "./my tools/wrap" ${CC} ${hardening} -march=x86-64-v3 -Werror -include noisy.h`;
  const { exitCode, all, built } = await runWith(compiler, './lines', '--testcases', 'own');
  t.equal(exitCode, 0, all);
  t.notMatch(all, /booting again/);
  t.equal(built.length, 1);
});

t.test('a C library for a newer CPU gets one', async (t) => {
  const silent = await runWith(`${CC} v3.c`, ...LINE);
  t.match(silent, { exitCode: 0, all: /booting again with more CPU features/ });
  t.equal(silent.built.length, 1, "the other compiler's helper is not used");
  t.ok(x86LevelOf(silent.built[0]) < 3);
});

t.test('one that says so gets it at once, and a CPU that is still too old is explained', async (t) => {
  const { exitCode, all, built } = await runWith(`${CC} v4.c -Wl,-z,x86-64-v3`, ...LINE);
  t.equal(x86LevelOf(built[0]), 3);
  t.equal(exitCode, 3);
  t.match(all, /died of an illegal instruction[^]*TUNECHECK_CC_x86_64/);
  t.notMatch(all, /booting again/);
  const alone = await execa(built[0], { reject: false });
  t.match(alone, { exitCode: 132, stderr: /built for a newer CPU/ }, 'as ssh would show it');
});
