// Writes docs/reference, or with --check only compares it. Either way it fails on undocumented or dead things.
// With --kernel-tree DIR, each Documentation/....rst that is mentioned must be in that source tree too.
import fs from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { packageRoot } from '../lib/base/paths.ts';
import { findings } from '../lib/catalogue/findings/index.ts';
import { catalogue } from '../lib/catalogue/index.ts';
import { shippedTestcases } from '../testcases/index.ts';
import { deadLinks } from './docs/dead-links.ts';
import { readExports } from './docs/exports.ts';
import { buildReference } from './docs/reference.ts';

const REFERENCE = 'docs/reference';

/** The text of each page below a folder, by path from the package's root. */
function pagesIn(folder: string): [string, string][] {
  if (!fs.existsSync(folder)) return [];
  const files = fs.readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.md'));
  return files.map((file) => [path.join(folder, file), fs.readFileSync(path.join(folder, file), 'utf8')]);
}

function stalePages(wanted: Map<string, string>): string[] {
  const found = new Map(pagesIn(REFERENCE));
  return [...new Set([...wanted.keys(), ...found.keys()])].filter((file) => found.get(file) !== wanted.get(file));
}

function writePages(wanted: Map<string, string>): void {
  fs.mkdirSync(REFERENCE, { recursive: true });
  for (const file of stalePages(wanted)) {
    const text = wanted.get(file);
    if (text === undefined) fs.rmSync(file);
    else fs.writeFileSync(file, text);
    console.log(`${text === undefined ? 'removed' : 'wrote'} ${file}`);
  }
}

const { values } = parseArgs({ options: { check: { type: 'boolean' }, 'kernel-tree': { type: 'string' } } });
const kernelTree = values['kernel-tree'] && path.resolve(values['kernel-tree']);
const kernelHas = kernelTree ? (page: string) => fs.existsSync(path.join(kernelTree, page)) : undefined;
process.chdir(packageRoot);

const library = readExports(packageRoot, 'lib/index.ts');
const reference = buildReference({ testcases: shippedTestcases, tunables: catalogue, findings, library, kernelHas });
const generated = new Map([...reference.pages].map(([file, text]) => [path.join(REFERENCE, file), text]));
if (!values.check) writePages(generated);

const manual = new Map([...pagesIn('docs'), ...pagesIn('examples'), ...generated]);
if (fs.existsSync('README.md')) manual.set('README.md', fs.readFileSync('README.md', 'utf8'));

const problems = [
  ...reference.problems,
  ...deadLinks(packageRoot, manual),
  ...stalePages(generated).map((file) => `${file} is stale: run \`make docs\``),
];
for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exitCode = 1;
