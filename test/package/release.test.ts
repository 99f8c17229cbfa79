// What was written against an earlier release, or by it. Its fixtures stay as they are.
import fs from 'node:fs';
import { execa } from 'execa';
import t from 'tap';
import { PLAIN_NODE, textOf, tunecheck } from '../support/cli.ts';
import { publicNames } from '../support/public-names.ts';

const RELEASE = 'test/fixtures/release-7502f01';

t.test('its exports, flags and tags are all there', async (t) => {
  const [released, now] = [textOf(`${RELEASE}/names`).trim().split('\n'), new Set(await publicNames(process.cwd()))];
  t.match(released.join('\n'), /^export Mem.set_sys_tune$[^]*^flag run --jobs$[^]*^line mm oom01 oom01$/m);
  t.same(
    released.filter((name) => !now.has(name)),
    [],
  );
});

t.test('its examples work', async (t) => {
  const options = { env: PLAIN_NODE };
  t.match(
    (await execa('node', [`${RELEASE}/script.js`, 'vm', 'debian:6.1'], options)).stdout,
    /ratio 200: CommitLimit \d+ kB/,
  );
  t.match((await execa('node', [`${RELEASE}/library.test.js`], options)).stdout, /^ok 2 - an amount clears the ratio/m);
  const own = ['--testcases', `${RELEASE}/testcases`, '-c', 'commit_budget -M 300', '--kernel', 'debian:6.1'];
  t.match(await tunecheck(['run', ...own]), { exitCode: 0, stdout: /^ok 1 commit_budget$/m });
});

t.test('its result folder opens, and compares with a new one', async (t) => {
  const dir = t.testdir();
  fs.cpSync(`${RELEASE}/results`, `${dir}/old`, { recursive: true });
  const reported = await tunecheck(['report', `${dir}/old`, '--format', 'tap']);
  t.match(reported, { exitCode: 0 });
  t.equal(`${reported.stdout}\n`, textOf(`${RELEASE}/results/results.tap`));

  const only = ['overcommit_memory0[12]', 'pipe-max-size', 'nr_open'].flatMap((tag) => ['--only', tag]);
  await tunecheck(['run', 'mm', 'sysctl', ...only, '--kernel', 'debian:6.1', '--out', `${dir}/new`]);
  const { exitCode, stdout } = await tunecheck(['compare', `${dir}/old`, `${dir}/new`]);
  t.equal(exitCode, 0, stdout);
  t.notMatch(stdout, /lost coverage|Missing tests|New tests|\b(mm|net|memory)\.\w+/);
});
