import fs from 'node:fs';
import t from 'tap';
import { findTunable } from '../../lib/catalogue/index.ts';
import { shippedSuite } from '../../lib/runner/suites.ts';
import { shippedTestcases } from '../../testcases/index.ts';
import { unshare } from '../../testcases/support/unshare.ts';
import { Namespace } from '../../testcases/support/namespace.ts';

const folders = ['sysctl', 'ipc', 'files', 'coredump', 'keys', 'log', 'perf', 'scheduler'];
const sysctl = shippedTestcases.filter(({ name }) =>
  folders.some((folder) => fs.existsSync(`testcases/${folder}/${name}.ts`)),
);

t.test('the suite runs every testcase of the folder, under its own name', async (t) => {
  const tags = shippedSuite('sysctl').lines.map(({ tag }) => tag);
  t.same(
    sysctl.filter(({ name }) => !tags.includes(name)),
    [],
  );
});

t.test('whatever the testcases cover is in the catalogue, and is no one-way switch', async (t) => {
  const covered = sysctl.flatMap(({ covers }) => covers);
  t.ok(new Set(covered).size >= 25);
  for (const name of covered) t.match(findTunable(name)?.kind, /^(setting|status)$/, name);
});

// No real kernel grants an unshare and does nothing, but a seccomp filter can make it look so.
t.test("a worker that is still in the machine's namespace is never used", async (t) => {
  const process = (namespace, error?) => ({
    batch: async (results) => results,
    call: (name) => (name === 'unshare' ? { error } : { map: (convert) => convert({ data: Buffer.from(namespace) }) }),
  });
  const attempt = (worker) => unshare(process('ipc:[1]') as never, worker, 'ipc');

  await t.resolves(attempt(process('ipc:[2]')));
  await t.rejects(attempt(process('ipc:[1]')), /left the worker in the machine's ipc namespace/);
  await t.rejects(attempt(process('ipc:[1]', 'EPERM')), /cannot make a new ipc namespace: EPERM/);
});

t.test('a namespace writes only the tunables that it was made for', async (t) => {
  const space = new Namespace({} as never, {} as never, ['ipc'], ['kernel.shmmax']);
  await t.rejects(space.under({ 'kernel.pid_max': 301 }, []), /kernel.pid_max is not among/);
});
