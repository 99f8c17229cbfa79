// An install that looks like LTP's. It needs only Node, and can be moved or copied to another machine.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { quote as shellQuote } from 'shlex';
import { bundle } from '../bin/bundle.js';
import { UsageError } from '../lib/base/errors.ts';
import { packageRoot } from '../lib/base/paths.ts';
import { helperBinary } from '../lib/targets/helper-binary.ts';
import { shippedTestcases } from '../testcases/index.ts';

const OWN = 'lib/tunecheck';

/** Test runners often set a PATH of their own, so the Node that made the install is the second choice. */
function launcher(toPrefix: string, entry: string): string {
  return `#!/bin/sh
node=node
command -v node >/dev/null || node=${shellQuote(process.execPath)}
self=$0
[ -L "$self" ] && self=$(readlink -f "$self")
case $self in */*) ;; *) self=./$self ;; esac
exec "$node" "\${self%/*}/${toPrefix}/${OWN}/dist/start.js" ${entry} "$@"
`;
}

const START = `import { load } from './evaluate.js';
const { main } = await load(process.argv[2]);
process.exit(await main(process.argv.slice(3)));
`;

function copy(from: string, to: string): void {
  fs.cpSync(from, to, { recursive: true, dereference: true });
}

export async function layOut(prefix: string): Promise<void> {
  const own = path.resolve(prefix, OWN);
  const suites = fs.readdirSync(path.join(packageRoot, 'runtest'));
  const launchers = [
    ['bin/tunecheck', launcher('..', 'cli')] as const,
    ...shippedTestcases.map(({ name }) => [`testcases/bin/${name}`, launcher('../..', `dropIn ${name}`)] as const),
  ];
  const shared = [...launchers.map(([file]) => file), ...suites.map((suite) => `runtest/${suite}`)];
  const foreign = fs.existsSync(own) ? undefined : shared.find((file) => fs.existsSync(path.join(prefix, file)));
  if (foreign) throw new UsageError(`${prefix} has a ${foreign} that is not tunecheck's: give it a folder of its own`);

  const helper = await helperBinary(os.machine(), console.error);
  fs.rmSync(own, { recursive: true, force: true });
  for (const part of ['runtest', 'lib/helper', 'lib/reports/page', 'bin/hooks.js', 'package.json', 'LICENSE']) {
    copy(path.join(packageRoot, part), path.join(own, part));
  }
  copy(helper, path.join(own, 'prebuilt', path.basename(helper)));
  // Not bundled: only users' TypeScript testcases need it.
  const modules = path.resolve(createRequire(import.meta.url).resolve('esbuild/package.json'), '../..');
  for (const name of ['esbuild', '@esbuild']) copy(path.join(modules, name), path.join(own, 'node_modules', name));
  await bundle(path.join(own, 'dist'), own);
  fs.writeFileSync(path.join(own, 'dist/start.js'), START);

  copy(path.join(packageRoot, 'runtest'), path.join(prefix, 'runtest'));
  for (const [file, script] of launchers) {
    fs.mkdirSync(path.dirname(path.join(prefix, file)), { recursive: true });
    fs.writeFileSync(path.join(prefix, file), script, { mode: 0o755 });
  }
}
