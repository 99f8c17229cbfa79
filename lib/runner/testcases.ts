// The testcases that a run knows: the shipped ones, and those in users' folders.
import fs from 'node:fs';
import { register } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { defineTest, type Testcase } from '../api/define.ts';
import { messageOf, UsageError } from '../base/errors.ts';
import { isFile, isFolder } from '../base/files.ts';
import { importModule, libraryUrl, packageRoot } from '../base/paths.ts';
import { quote } from '../base/units.ts';

export type Registry = ReadonlyMap<string, Testcase>;

function entriesOf(folder: string): fs.Dirent[] {
  try {
    return fs.readdirSync(folder, { withFileTypes: true });
  } catch (error) {
    throw new UsageError(`--testcases: ${messageOf(error)}`);
  }
}

function sourceFiles(folder: string): string[] {
  return entriesOf(folder)
    .filter(({ name }) => name !== 'node_modules' && !name.startsWith('.'))
    .flatMap((entry) =>
      entry.isDirectory() ? sourceFiles(path.join(folder, entry.name)) : path.join(folder, entry.name),
    )
    .filter((file) => /\.m?[jt]s$/.test(file) && !/\.(d|test)\.m?[jt]s$/.test(file))
    .sort();
}

/** Undefined for a module without a default export, which testcases may share. */
async function loadFile(file: string): Promise<Testcase | undefined> {
  try {
    if (!isFile(file)) throw new Error('it is no plain file, nor a link to one');
    const { default: testcase } = (await importModule(pathToFileURL(path.resolve(file)).href)) as {
      default?: Testcase;
    };
    return testcase && defineTest(testcase);
  } catch (error) {
    throw new UsageError(`${file}: ${messageOf(error)}`);
  }
}

async function addFolder(registry: Map<string, Testcase>, folder: string): Promise<void> {
  if (!isFolder(folder)) {
    throw new UsageError(`--testcases ${quote(folder)} is not a folder`);
  }
  const known = registry.size;
  for (const file of sourceFiles(folder)) {
    const testcase = await loadFile(file);
    if (testcase && registry.has(testcase.name))
      throw new UsageError(`${file}: there is a testcase ${testcase.name} already`);
    if (testcase) registry.set(testcase.name, testcase);
  }
  if (registry.size === known) {
    throw new UsageError(`--testcases ${quote(folder)} has no .ts or .js file with \`export default defineTest(...)\``);
  }
}

export async function registryOf(shipped: readonly Testcase[], folders: readonly string[]): Promise<Registry> {
  const registry = new Map(shipped.map((testcase) => [testcase.name, testcase]));
  if (folders.length > 0)
    register(pathToFileURL(path.join(packageRoot, 'bin/hooks.js')), { data: { library: libraryUrl } });
  for (const folder of folders) await addFolder(registry, folder);
  return registry;
}
