// Starting on hosts that are set up oddly: it works, or the error names the cause.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import t from 'tap';
import { CLI } from '../support/cli.ts';

const dir = t.testdir({ own: { 'gone.ts': t.fixture('symlink', 'nowhere') }, pipe: {} });

/** Runs tunecheck after a shell has set the scene. tap's own hooks would not survive it. */
function after(scene, args, cli = CLI) {
  const options = { cwd: dir, reject: false, all: true };
  return execa('sh', ['-c', `unset NODE_OPTIONS; ${scene}; exec "$@"`, 'sh', process.execPath, cli, ...args], options);
}

const DELETED = 'mkdir gone; cd gone; rmdir ../gone';
const BOOT = ['run', '-c', 'reserve_defaults', '--kernel', 'debian:6.1'];

t.test('the first start, from a deleted folder, with no place for the build beside the source', async (t) => {
  const copy = path.join(dir, 'a copy, of it');
  for (const name of ['bin', 'lib', 'testcases', 'runtest', 'package.json']) {
    fs.cpSync(name, path.join(copy, name), { recursive: true });
  }
  fs.symlinkSync(path.resolve('node_modules'), `${copy}/node_modules`);
  fs.symlinkSync('nowhere', `${copy}/lib/.#lock.ts`);
  fs.writeFileSync(`${copy}/dist`, '');
  const start = (cache) => after(`${DELETED}; export XDG_CACHE_HOME='${cache}'`, ['list'], `${copy}/bin/tunecheck.js`);
  t.match(await start('/proc/none'), { exitCode: 3, stderr: /mkdir '\/proc\/none'\n.*set XDG_CACHE_HOME/ });
  t.match(await start(`${dir}/cache`), { exitCode: 0, stdout: /overcommit_memory/ });
});

t.test('a guest boots from a deleted folder, under a umask that leaves nothing', async (t) => {
  const more = ['--testcases', path.resolve('examples/testcases'), '--out', `${dir}/out`];
  const { exitCode, all } = await after(`${DELETED}; umask 777`, [...BOOT, ...more]);
  t.equal(exitCode, 0, all);
  t.equal(fs.statSync(`${dir}/out/results.tap`).mode & 0o777, 0o600);
});

t.test('what cannot work names the cause, and shows no stack', async (t) => {
  const cases = [
    [DELETED, ['run', '--out', 'results'], 2, /"results" as a result folder.*\nThe working folder is deleted/],
    ['export TMPDIR=none', BOOT, 3, /cannot keep the guest's files in none: ENOENT.*\nSet TMPDIR/],
    ['ulimit -f 100', BOOT, 3, /cannot keep the guest's files in .*EFBIG/],
    ['export XDG_CACHE_HOME=/dev/null', BOOT, 3, /XDG_CACHE_HOME/],
    ['mkfifo pipe/journal.jsonl', ['report', 'pipe'], 2, /journal.jsonl": it is no plain file/],
    [':', ['run', '--out', 'pipe'], 2, /journal.jsonl" is no plain file/],
    [':', ['list', '--testcases', 'own'], 2, /gone.ts: it is no plain file/],
  ];
  for (const [scene, args, exitCode, stderr] of cases) {
    const ran = await after(scene, args);
    t.match(ran, { exitCode, stderr }, `${scene}; ${args.join(' ')}`);
    t.notMatch(ran.stderr, /^ +at /m);
  }
});
