// Finds a kernel's modules and their load order. A package has no modules.dep until it is installed, and a build
// tree never has one, so dependencies come from each module's own .modinfo section.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../base/errors.ts';
import { isFile, isFolder } from '../base/files.ts';
import { cached, fileDigest, listFolder } from './cache.ts';
import { elfSection } from './elf.ts';
import { compressionOf, readHead } from './formats.ts';
import { decompress } from './tools.ts';

export interface Module {
  name: string;
  path: string;
}

const ENDINGS = ['.ko', '.ko.xz', '.ko.zst', '.ko.gz'];
const ENDING = /\.k?o(\.\w+)?$/;

/** To the kernel, `-` and `_` in a name are the same. */
function moduleName(file: string): string {
  return file
    .slice(file.lastIndexOf('/') + 1)
    .replace(ENDING, '')
    .replaceAll('-', '_');
}

function readList(file: string): string[] | undefined {
  return isFile(file) ? fs.readFileSync(file, 'utf8').split('\n') : undefined;
}

export function isModule(file: string): boolean {
  return ENDINGS.some((ending) => file.endsWith(ending));
}

/** Does not follow the `build` and `source` links. */
function walk(folder: string, below = ''): string[] {
  return fs.readdirSync(path.join(folder, below), { withFileTypes: true }).flatMap((item) => {
    const file = path.join(below, item.name);
    return item.isDirectory() ? walk(folder, file) : [file].filter(isModule);
  });
}

/** A module's file by its name. */
export type Finder = (name: string) => string | undefined;

function listedIn(folder: string): string[] {
  return readList(path.join(folder, 'modules.order')) ?? walk(folder);
}

export function moduleFinder(folder: string): Finder {
  const builtIn = new Set(readList(path.join(folder, 'modules.builtin'))?.map(moduleName));
  const files = new Map(listedIn(folder).map((file) => [moduleName(file), file]));
  return (name) => {
    const stem = builtIn.has(name) ? undefined : files.get(name)?.replace(ENDING, '');
    return stem ? ENDINGS.map((ending) => path.join(folder, stem + ending)).find(isFile) : undefined;
  };
}

/** Not every kernel can decompress a module itself. */
async function plainFile(name: string, file: string): Promise<string> {
  const compression = compressionOf(readHead(file));
  if (!compression) return file;
  const fill = async (entry: string): Promise<void> =>
    fs.writeFileSync(path.join(entry, `${name}.ko`), await decompress(compression, fs.readFileSync(file), file));
  return path.join(await cached(`module-${name}-${fileDigest(file)}`, fill), `${name}.ko`);
}

/** The `key=value` strings of a module's .modinfo section. */
function modinfo(file: string): string[] {
  const section = elfSection(fs.readFileSync(file), '.modinfo');
  if (section !== undefined) return section.split('\0');
  throw new UsageError(`${file} is no kernel module; build or install the kernel's modules again`);
}

/** The release that a folder's modules were built for, going by one of them. Undefined if it has none. */
export async function releaseOfModules(folder: string): Promise<string | undefined> {
  const find = moduleFinder(folder);
  const name = listedIn(folder).map(moduleName).find(find);
  const info = name === undefined ? [] : modinfo(await plainFile(name, find(name)!));
  return info.map((item) => /^vermagic=(\S+)/.exec(item)?.[1]).find(Boolean);
}

function prerequisites(file: string, release: string): string[] {
  const info = modinfo(file);
  const values = (key: string): string[] =>
    info.filter((item) => item.startsWith(key)).map((item) => item.slice(key.length));
  const [builtFor = release, ...flags] = values('vermagic=')[0]?.split(' ') ?? [];
  // With symbol versions the kernel ignores the release.
  if (builtFor !== release && !flags.includes('modversions')) {
    throw new UsageError(`${file} was built for ${builtFor}, but the kernel is ${release}; run make modules`);
  }
  // ext4 asks for an algorithm's alias. The generic driver is the one that loads on any CPU.
  const soft = values('softdep=')
    .flatMap((text) => /pre:(.*?)(?:post:|$)/.exec(text)?.[1]?.split(' ') ?? [])
    .flatMap((alias) => [alias, `${alias.replace(/^crypto-/, '')}_generic`]);
  return [...values('depends=').flatMap((text) => text.split(',')), ...soft].filter((name) => name !== '');
}

/** Depth first, so the result for a list of names starts with the result for any start of that list. */
export async function loadOrder(find: Finder, release: string, names: string[]): Promise<Module[]> {
  const seen = new Set<string>();
  const order: Module[] = [];
  async function visit(name: string): Promise<void> {
    const source = seen.has(name) ? undefined : find(name);
    seen.add(name);
    if (source === undefined) return;
    const file = await plainFile(name, source);
    for (const needed of prerequisites(file, release)) await visit(moduleName(needed));
    order.push({ name, path: file });
  }
  for (const name of names) await visit(moduleName(name));
  return order;
}

const PLACES = ['lib/modules', 'usr/lib/modules', 'modules'];

/** The folders under a root that hold one release's modules each. */
export function releaseFolders(root: string): string[] {
  const parents = [...PLACES.map((place) => path.join(root, place)), root];
  return parents.flatMap((parent) =>
    listFolder(parent).flatMap((name) => (/^\d+\.\d/.test(name) ? [path.join(parent, name)].filter(isFolder) : [])),
  );
}

/** Where an image's modules are: beside it as a package or `make modules_install` lays them out, or installed. */
export function findModuleFolder(image: string, release: string): string | undefined {
  const beside = path.dirname(image);
  const places = [beside, path.dirname(beside), '/'].flatMap((root) =>
    PLACES.map((place) => path.join(root, place, release)),
  );
  if (isFile(path.join(beside, 'modules.order'))) return beside;
  return places.find(isFolder);
}
