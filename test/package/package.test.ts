// The package as users get it: from a tarball and from git, without install scripts, outside the checkout.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { execa } from 'execa';
import t from 'tap';
import * as library from '../../lib/index.ts';
import { PLAIN_NODE } from '../support/cli.ts';

// Not tap's own test folder: that is inside the checkout, whose node_modules would hide a missing dependency.
const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'tunecheck-package-'));
t.teardown(() => fs.rmSync(dir, { recursive: true, force: true }));
const sh = (cwd) => execa({ cwd, env: PLAIN_NODE });
const INSTALL = ['install', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
const MAIN_JOB = ['run', '--only', 'overcommit_memory*', '--kernel', 'debian:6.1'];

t.test('the tarball, as a dependency', async (t) => {
  const { stdout: tarball } = await sh('.')`npm pack --silent --pack-destination ${dir}`;
  const project = path.join(dir, 'project');
  fs.mkdirSync(project);
  fs.writeFileSync(`${project}/package.json`, '{ "type": "module" }');
  await sh(project)`npm ${INSTALL} ${path.join(dir, tarball)}`;
  const { devDependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
  t.same(
    Object.keys(devDependencies).filter((name) => fs.existsSync(`${project}/node_modules/${name}`)),
    [],
  );
  t.match((await sh(project)`node_modules/.bin/tunecheck ${MAIN_JOB}`).stdout, /^ok 6 /m);

  const listing = 'console.log(Object.keys(await import("tunecheck")).join())';
  t.equal((await sh(project)`node --input-type=module -e ${listing}`).stdout, Object.keys(library).sort().join());

  fs.copyFileSync('examples/testcases/commit_budget.ts', `${project}/good.ts`);
  fs.writeFileSync(
    `${project}/bad.ts`,
    "import type { Mem } from 'tunecheck';\nexport const f = (mem: Mem): Promise<number> => mem.get_sys_tune('x');",
  );
  const types = ['--typeRoots', path.resolve('node_modules/@types'), '--types', 'node'];
  const tsc = await sh(project)({
    reject: false,
  })`${path.resolve('node_modules/.bin/tsc')} --noEmit --strict --module nodenext ${types} good.ts bad.ts`;
  t.same(tsc.stdout.match(/^\S+\(/gm), ['bad.ts('], 'the types resolve, and catch a mistake');
});

t.test('a git URL, globally', async (t) => {
  const repository = path.join(dir, 'repository');
  const { files } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
  for (const name of [...files, 'package.json', '.gitignore'].filter(fs.existsSync)) {
    fs.cpSync(name, path.join(repository, name), { recursive: true });
  }
  await sh(repository)`git init -q`;
  await sh(repository)`git add .`;
  await sh(repository)`git -c user.name=test -c user.email=test@example.invalid commit -qm package`;
  await sh(dir)`npm ${INSTALL} --global --prefix ${dir}/prefix ${`git+file://${repository}`}`;
  t.match((await sh(dir)`${dir}/prefix/bin/tunecheck list mm`).stdout, /^overcommit_memory01 /);
});
