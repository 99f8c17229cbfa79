// Finds a kernel's modules and their load order. A package has no modules.dep until it is installed, and a build
// tree never has one, so dependencies come from each module's own .modinfo section.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../base/errors.ts';
import { isFile, isFolder } from '../base/files.ts';
import { cached, fileDigest } from './cache.ts';
import { decompress } from './tools.ts';

export interface Module {
  name: string;
  path: string;
}

const FORMATS: Record<string, string> = { '.xz': 'xz', '.zst': 'zstd', '.gz': 'gzip' };
const ENDINGS = ['.ko', ...Object.keys(FORMATS).map((ending) => `.ko${ending}`)];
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

/** Does not follow the `build` and `source` links. */
function walk(folder: string, below = ''): string[] {
  return fs.readdirSync(path.join(folder, below), { withFileTypes: true }).flatMap((item) => {
    const file = path.join(below, item.name);
    return item.isDirectory() ? walk(folder, file) : [file].filter((name) => name.includes('.ko'));
  });
}

function fileFinder(folder: string): (name: string) => string | undefined {
  const builtIn = new Set(readList(path.join(folder, 'modules.builtin'))?.map(moduleName));
  const listed = readList(path.join(folder, 'modules.order')) ?? walk(folder);
  const files = new Map(listed.map((file) => [moduleName(file), file]));
  return (name) => {
    const stem = builtIn.has(name) ? undefined : files.get(name)?.replace(ENDING, '');
    return stem ? ENDINGS.map((ending) => path.join(folder, stem + ending)).find(isFile) : undefined;
  };
}

async function decompressedCopy(file: string, into: string): Promise<void> {
  const format = FORMATS[path.extname(file)];
  const bytes = fs.readFileSync(file);
  fs.writeFileSync(into, format ? await decompress(format, bytes, file) : bytes);
}

async function viaCache(name: string, file: string): Promise<string> {
  if (file.endsWith('.ko')) return file;
  const fill = (entry: string): Promise<void> => decompressedCopy(file, path.join(entry, `${name}.ko`));
  return path.join(await cached(`module-${name}-${fileDigest(file)}`, fill), `${name}.ko`);
}

/** The `key=value` strings of a 64-bit little-endian ELF file's .modinfo section. */
function modinfo(file: string): string[] {
  const elf = fs.readFileSync(file);
  try {
    const header = (index: number): number => Number(elf.readBigUInt64LE(0x28)) + index * elf.readUInt16LE(0x3a);
    const contents = (at: number): string => {
      const start = Number(elf.readBigUInt64LE(at + 0x18));
      return elf.toString('latin1', start, start + Number(elf.readBigUInt64LE(at + 0x20)));
    };
    const names = contents(header(elf.readUInt16LE(0x3e)));
    const headers = Array.from({ length: elf.readUInt16LE(0x3c) }, (_, index) => header(index));
    const found = headers.find((at) => names.startsWith('.modinfo\0', elf.readUInt32LE(at)));
    if (found !== undefined) return contents(found).split('\0');
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  throw new UsageError(`${file} is no kernel module; build or install the kernel's modules again`);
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
export async function loadOrder(
  folder: string,
  release: string,
  names: string[],
  plainFile = viaCache,
): Promise<Module[]> {
  const find = fileFinder(folder);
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

/** Copies these modules and all that they need, decompressed, into one folder. */
export async function copyModules(folder: string, release: string, names: string[], into: string): Promise<void> {
  await loadOrder(folder, release, names, async (name, file) => {
    const copy = path.join(into, `${name}.ko`);
    await decompressedCopy(file, copy);
    return copy;
  });
}

/** Where an image's modules are: beside it as a package or `make modules_install` lays them out, or installed. */
export function findModuleFolder(image: string, release: string, roots = ['/']): string | undefined {
  const beside = path.dirname(image);
  const places = [beside, path.dirname(beside), ...roots].flatMap((root) =>
    ['lib/modules', 'usr/lib/modules', 'modules'].map((modules) => path.join(root, modules, release)),
  );
  if (isFile(path.join(beside, 'modules.order'))) return beside;
  return places.find(isFolder);
}
