// Turns the TypeScript source and its dependencies into one script, with V8's compiled code beside it.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';

const root = path.dirname(import.meta.dirname);

/** Each part is set up only when it is asked for. */
const ENTRIES = `
import { surviveLostFolder } from './bin/working-folder.js';
export const index = () => import('./lib/index.ts');
export const cli = () => (surviveLostFolder(), import('./lib/cli/main.ts'));
export const dropIn = () => (surviveLostFolder(), import('./lib/cli/drop-in.ts'));`;

/** V8 compiles a function at its first call. A cache of all of them would be slower to load than one of these. */
const REHEARSAL = `
import { load, saveCache } from './evaluate.js';
const { main } = await load('cli');
for (const args of ['--help', 'list', 'run --dry-run']) await main(args.split(' '));
saveCache();`;

/** Writes the bundle for a package whose other files are in `packageFolder`. Its `evaluate.js` loads it. */
export async function bundle(outdir, packageFolder = root) {
  const { outputFiles } = await build({
    absWorkingDir: root,
    stdin: { contents: ENTRIES, resolveDir: root },
    ...{ bundle: true, format: 'cjs', platform: 'node', target: 'node20', write: false, logLevel: 'error' },
    ...{ minifyWhitespace: true, lineLimit: 120, legalComments: 'eof', supported: { 'dynamic-import': false } },
    alias: { 'string-width': './lib/cli/help-width.ts' },
    define: { 'import.meta': 'BUNDLED_META', BUNDLED_ROOT: JSON.stringify(path.relative(outdir, packageFolder)) },
  });
  const source = `(function (module, require, BUNDLED_META, BUNDLED_IMPORT) {${outputFiles[0].text}\n})`;
  const own = (name) => fs.readFileSync(path.join(import.meta.dirname, name), 'utf8');
  const files = {
    'bundle.js': source,
    'evaluate.js': own('evaluate.js'),
    'index.js': own('index.js').replace('./build.js', './evaluate.js'),
    'package.json': '{ "type": "module" }\n',
  };
  fs.mkdirSync(outdir, { recursive: true });
  for (const [name, content] of Object.entries(files)) fs.writeFileSync(path.join(outdir, name), content);
  spawnSync(process.execPath, ['--input-type=module', '--eval', REHEARSAL], { cwd: outdir, stdio: 'ignore' });
}
