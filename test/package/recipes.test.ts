// The shell recipes in examples/.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import t from 'tap';
import { resolveKernel } from '../../lib/kernels/index.ts';
import { CLI, PLAIN_NODE, resultsIn } from '../support/cli.ts';
import { Lab } from '../support/lab.ts';

const dir = t.testdir({ bin: { tunecheck: t.fixture('symlink', CLI) }, tree: {} });
const env = { ...PLAIN_NODE, PATH: `${dir}/bin:${process.env.PATH}` };

t.test('parallel.sh shares a run between two guests', async (t) => {
  const { stdout: modules } = await execa('perl', ['-e', 'print grep /perl-base/, @INC']);
  const labs = await Promise.all(
    [1, 2].map(() => Lab.start({ extras: { '/usr/bin/perl': '/usr/bin/perl', [modules]: modules } })),
  );
  t.teardown(() => labs.forEach((lab) => lab.close()));
  for (const lab of labs)
    await lab.sh(
      'mv /usr/bin/tunecheck /real; printf \'#!/bin/sh\\n: >/used; exec /real "$@"\' >/usr/bin/tunecheck; chmod +x /usr/bin/tunecheck',
    );
  const logins = labs.map((lab) => `${lab.dir}/bin/ssh lab`).join();
  const args = [`${dir}/merged`, '3', logins, 'mm', '--only', 'overcommit_memory*'];
  const { exitCode, all } = await execa('examples/parallel.sh', args, {
    env,
    reject: false,
    all: true,
    stdin: 'ignore',
  });
  t.equal(exitCode, 0, all);
  t.same(
    Object.values(resultsIn(`${dir}/merged`)).map(({ status }) => status),
    new Array(6).fill('pass'),
  );
  for (const lab of labs) t.equal((await lab.sh('test -f /used')).exitCode, 0, 'each guest took a shard');
});

t.test('bisect.sh skips a kernel that does not build or boot', async (t) => {
  const tree = path.join(dir, 'tree');
  fs.mkdirSync(`${tree}/arch/x86/boot`, { recursive: true });
  fs.copyFileSync((await resolveKernel('debian:6.12', 'x86_64', () => {})).image, `${tree}/arch/x86/boot/bzImage`);
  const bisect = async (build, ...args) =>
    (await execa(path.resolve('examples/bisect.sh'), args, { cwd: tree, env: { ...env, BUILD: build }, reject: false }))
      .exitCode;
  t.equal(await bisect('true', '-c', 'overcommit_memory'), 0);
  t.equal(await bisect('true', '-c', 'false'), 1);
  t.equal(await bisect('true', '-c', 'true', '--append', 'rdinit=/absent'), 125);
  t.equal(await bisect('false', '-c', 'true'), 125);
  t.equal(await bisect('true', '--bogus'), 255);
});
