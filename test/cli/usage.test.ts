// What the command line decides before any machine is touched.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { parseInvocation } from '../../lib/api/options.ts';
import overcommitMemory from '../../testcases/overcommit/overcommit_memory.ts';
import { result, runOf, save } from '../reports/sample.ts';
import { tunecheck } from '../support/cli.ts';

const dir = t.testdir({
  bad: 'fine true\nbare\nquote echo "open\nratio overcommit_memory -R -1\npiped overcommit_memory | cat\n',
  twice: 'a true\na false\na_2 date\nftest01 x\nlftest01 y\n',
  skips: 'ftest01\n',
  hidden: 'list cd /tmp; overcommit_memory -R 0; echo done\nown timeout 5 commit_budget\n',
  mentions: 'path cd /tmp; ./oom01\nargument sysctl -a | grep swappiness\ntarget >oom01 echo\n',
  empty: {},
  broken: { 'typo.ts': 'export default {' },
  taken: { 'journal.jsonl': 'precious' },
});
// Without QEMU on PATH, an error about the input proves that it came before any boot.
const cli = (...args) => tunecheck(args, { cwd: dir, env: { PATH: dir } });

t.test('all mistakes in a runtest file are reported at once', async (t) => {
  const { exitCode, stdout, stderr } = await cli('run', 'bad');
  t.same([exitCode, stdout], [2, '']);
  t.match(
    stderr,
    /bad:2: .*\nbad:3: .*quote.*\nbad:4: overcommit_memory: -R takes a whole number from 0 .*"-1"\nbad:5: .*no shell syntax/,
  );
});

t.test('a testcase inside a shell line is refused by name', async (t) => {
  const own = ['--testcases', path.resolve('examples/testcases')];
  const stderr =
    /hidden:1: overcommit_memory is a testcase.*a line of its own.*\nhidden:2: commit_budget is a testcase/;
  for (const args of [['run'], ['run', '--dry-run'], ['list']]) {
    t.match(await cli(...args, 'hidden', ...own), { exitCode: 2, stderr }, args.join(' '));
  }
  t.match(await cli('run', '-c', 'true | oom01 && oom03'), { exitCode: 2, stderr: /oom01, oom03 are testcases/ });
  t.match(await cli('run', 'mentions', '--dry-run'), { exitCode: 0 });
});

t.test('a stored run with such a line opens, and resuming it breaks the line', async (t) => {
  const request = { suites: [], targets: [], kernels: [], only: [], skip: [], testcases: [] };
  const settings = { cwd: dir, notes: [], request: { ...request, failFast: false, allowDisruptive: false, repeat: 1 } };
  const tests = [{ name: 'cd', suite: 'command', command: 'cd /tmp; oom01; echo done', position: 0 }];
  await save(`${dir}/stored`, runOf([result('cd', 'pass')], { tests, settings }));
  t.match(await cli('report', 'stored'), { exitCode: 0 });
  t.match(await cli('run', '--resume', 'stored'), {
    exitCode: 1,
    stdout: /^TAP version 13\n1\.\.1\n# Subtest: cd\n.*\n +not ok 1 oom01 is a testcase.*\nnot ok 1 cd\n/,
  });
  t.match(fs.readFileSync(`${dir}/stored/results.tap`, 'utf8'), /^not ok 1 cd$/m);
});

t.test('--disposable is for ssh targets', async (t) => {
  t.match(await cli('run', '--target', 'ssh://lab', '--disposable', '--dry-run'), { exitCode: 0 });
  for (const args of [['doctor'], ['run', '--dry-run', '--target', 'vm']]) {
    t.match(await cli(...args, '--target', 'local', '--disposable'), { exitCode: 2, stderr: /is for ssh targets/ });
  }
});

t.test('a repeated tag gets a name of its own, and skips are exact', async (t) => {
  const { exitCode, stdout, stderr } = await cli('run', 'twice', '--dry-run', '--skip-file', 'skips');
  t.equal(exitCode, 0);
  t.match(stdout, /^a true\na_3 false\na_2 date\n# ftest01 x .*skips:1.*\nlftest01 y$/);
  t.match(stderr, /twice:2: the tag a repeats, so this line runs as a_3/);
});

t.test('shards are complete and disjoint', async (t) => {
  const lines = async (...args) => (await cli('run', 'all', '--dry-run', ...args)).stdout.split('\n');
  const shards = await Promise.all(['1/3', '2/3', '3/3'].map((shard) => lines('--shard', shard)));
  t.same(shards.flat().sort(), (await lines()).sort());
});

t.test('a run that checks nothing exits 4', async (t) => {
  t.match(await cli('run', '--only', 'nothing'), { exitCode: 4, stderr: /--only "nothing" matches no tag/ });
  t.match(await cli('run', '--skip', '*'), {
    exitCode: 4,
    stdout: /^ok 1 .*overcommit_memory01 # SKIP left out by --skip/m,
  });
});

t.test('bad usage exits 2 and names the cause', async (t) => {
  const cases = [
    [['run', 'nosuch'], /no suite or file "nosuch"/],
    [['run', '--bogus'], /Unknown argument: bogus/],
    [['run', '--memory', '1G,share=on'], /--memory takes a size/],
    [['run', '--memory', '1G', '--memory', '2G'], /--memory is given more than once/],
    [['run', '--cpus', '0'], /--cpus takes a whole number/],
    [['run', '--shard', '4/3'], /--shard takes I\/N/],
    [['run', '--timeout', 'soon'], /--timeout takes a time/],
    [['run', '--target', 'ssh://-oProxyCommand=x'], /is not ssh:\/\//],
    [['run', '--target', 'local', '--kernel', 'x'], /--kernel shapes a VM/],
    [['run', 'mm', '-c', 'true'], /a suite or -c, not both/],
    [['run', '-c', 'overcommit_memory -R many'], /-R takes a whole number/],
    [['run', '--testcases', 'empty'], /has no \.ts or \.js file/],
    [['run', '--testcases', 'broken'], /typo\.ts/],
    [['run', '--out', 'taken'], /already holds journal.jsonl/],
    [['run', '--resume', 'taken', '--only', 'x'], /takes no --only/],
    [[], /Name a command/],
  ];
  for (const [args, stderr] of cases) t.match(await cli(...args), { exitCode: 2, stderr }, args.join(' '));
});

t.test("a testcase's options are read as getopt reads them", async (t) => {
  t.match(parseInvocation(overcommitMemory, ['-R30', '-i', '3', '-I', '0.5']), {
    options: { ratio: 30n },
    iterations: 3n,
    seconds: 0.5,
  });
  t.match(parseInvocation(overcommitMemory, []), { options: { ratio: 50n }, iterations: 1n });
  t.throws(() => parseInvocation(overcommitMemory, ['-R']), /-R needs a value/);
  t.throws(() => parseInvocation(overcommitMemory, ['-x']), /no option -x/);
  t.throws(() => parseInvocation(overcommitMemory, ['30']), /unexpected argument "30"/);
  t.match(await cli('run', '-c', 'overcommit_memory -h'), {
    exitCode: 0,
    stdout: /^Usage: overcommit_memory \[-R RATIO\]/,
  });
});

t.test('list shows suites and their lines', async (t) => {
  t.match((await cli('list')).stdout, /^ {2}mm +\d+ lines[^]*^ {2}overcommit_memory +Each mode/m);
  t.match((await cli('list', 'mm')).stdout, /^overcommit_memory03 +overcommit_memory -R 30$/m);
});
