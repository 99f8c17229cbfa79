// Kernels and modules that come in archives. The cache keeps the image, its configuration, and the modules in one folder.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../base/errors.ts';
import { isFile, isFolder } from '../base/files.ts';
import { quote } from '../base/units.ts';
import { cached, digest, fileDigest, listFolder } from './cache.ts';
import { identifyImage, type Image, isConfigOf, mayBeImage, unwrapImage } from './image.ts';
import { isModule } from './modules.ts';
import type { PackageSet } from './siblings.ts';
import { extractUkiModules } from './uki.ts';
import { unpack } from './unpack.ts';

export interface KernelFiles extends Image {
  moduleFolder: string | undefined;
  config: string | undefined;
}

/** An entry's `about.json`. */
export interface About extends Omit<Image, 'image'> {
  /** What the user called it. */
  origin: string;
  /** Of the package, if it was downloaded. */
  version?: string;
}

/** The best first: a tarball has both a vmlinuz and the vmlinux that it was made from. */
const IMAGE_NAMES = [/^vmlinuz/, /^(bz|z)?Image([-.]|$)/, /^vmlinux/, /\.efi$/];

function imageAmong(files: string[]): string | undefined {
  const named = IMAGE_NAMES.flatMap((pattern) => files.filter((file) => pattern.test(path.basename(file))));
  return named.find(mayBeImage);
}

/** The release in a path such as `lib/modules/RELEASE/kernel/fs/ext4/ext4.ko`. */
function releaseIn(file: string, scratch: string): string | undefined {
  return /\/(\d+\.\d[^/]*)\//.exec(file.slice(Math.max(scratch.length, file.lastIndexOf('/lib/modules/'))))?.[1];
}

/** Moves the modules of a release into one folder, with those whose path names none. */
function keepModules(files: string[], scratch: string, release: string, into: string, label: string): void {
  const modules = files.filter((file) => isModule(file) || file.endsWith('/modules.builtin'));
  const isOwn = (file: string): boolean => (releaseIn(file, scratch) ?? release) === release;
  if (modules.length === 0) return;
  if (!modules.some(isOwn)) throw otherRelease(label, [releaseIn(modules[0]!, scratch)!], release);
  for (const file of modules.filter(isOwn)) fs.renameSync(file, path.join(into, path.basename(file)));
}

export function otherRelease(label: string, found: string[], release: string): UsageError {
  return new UsageError(`${label} has the modules of ${found.join(', ')}, but the kernel is ${release}`);
}

function lacks(label: string, what: string, packages: string[], otherCure = ''): UsageError {
  return new UsageError(`${label} holds no ${what}. Put the package ${packages.join(' and ')} beside it${otherCure}.`);
}

/** Fills a cache entry from a set of archives. */
export async function storeKernel(
  { files: archives, imagePackage }: PackageSet,
  { entry, scratch, label }: { entry: string; scratch: string; label: string },
  about: Pick<About, 'origin' | 'version'>,
): Promise<void> {
  const files: string[] = [];
  for (const archive of archives) files.push(...(await unpack(archive, scratch, quote(path.basename(archive)))));
  const packed = imageAmong(files);
  if (!packed && imagePackage) throw lacks(label, 'kernel image', [imagePackage]);
  if (!packed) {
    const cure = files.some(isModule) ? 'It has modules: give it as --modules' : 'Name the package that does';
    throw new UsageError(`${label} holds no kernel image, such as boot/vmlinuz-RELEASE. ${cure}.`);
  }
  await unwrapImage(packed, `${entry}/vmlinuz`, label);
  const { release, arch, pageBytes } = await identifyImage(`${entry}/vmlinuz`, label);
  const config = files.find((file) => /^\.?config(-|$)/.test(path.basename(file)) && isConfigOf(release, file));
  if (config) fs.renameSync(config, `${entry}/config`);
  fs.mkdirSync(`${entry}/modules`);
  await extractUkiModules(packed, release, `${entry}/modules`, label);
  keepModules(files, scratch, release, `${entry}/modules`, label);
  fs.writeFileSync(`${entry}/about.json`, JSON.stringify({ ...about, release, arch, pageBytes } satisfies About));
}

export function aboutEntry(folder: string): About | undefined {
  return isFile(`${folder}/about.json`)
    ? (JSON.parse(fs.readFileSync(`${folder}/about.json`, 'utf8')) as About)
    : undefined;
}

export function storedKernel(folder: string): KernelFiles {
  const about = aboutEntry(folder);
  if (!about || !isFolder(`${folder}/modules`)) throw new UsageError(`${folder} is damaged; delete it`);
  const config = [`${folder}/config`].find(isFile);
  return { ...about, image: `${folder}/vmlinuz`, moduleFolder: `${folder}/modules`, config };
}

export async function archiveKernel(set: PackageSet, label: string, needsModules: boolean): Promise<KernelFiles> {
  const folder = await cached(`package-${digest(...set.files.map(fileDigest))}`, (entry, scratch) =>
    storeKernel(set, { entry, scratch, label }, { origin: set.files[0]! }),
  );
  const { missing = [], modulePackage } = set;
  const hasNone =
    modulePackage !== undefined && missing.length === 0 && !listFolder(`${folder}/modules`).some(isModule);
  if (needsModules && (hasNone || missing.length > 0))
    throw lacks(label, 'full set of modules', hasNone ? [modulePackage] : missing, ', or give --modules');
  return storedKernel(folder);
}

export function archiveModules(file: string, release: string, label: string): Promise<string> {
  return cached(`modules-${digest(fileDigest(file), release)}`, async (entry, scratch) =>
    keepModules(await unpack(file, scratch, label), scratch, release, entry, label),
  );
}

export function ukiModules(file: string, release: string, label: string): Promise<string> {
  return cached(`modules-${digest(fileDigest(file), release)}`, (entry) =>
    extractUkiModules(file, release, entry, label),
  );
}
