// Kernels that come as packages: Debian's, Ubuntu's, or a user's .deb.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../base/errors.ts';
import { isFile } from '../base/files.ts';
import { compareRelease, releaseNumbers } from '../base/release.ts';
import { Apt, notAvailable, type Package, unpackDeb } from './apt.ts';
import { type Arch, ARCHES, type Notify } from './arch.ts';
import { cached, digest, fileDigest, listFolder } from './cache.ts';
import { findConfig, identifyImage, type Image } from './image.ts';
import { copyModules, findModuleFolder } from './modules.ts';
import { TUNABLE_MODULES } from './tunable-modules.ts';

export interface KernelFiles extends Image {
  moduleFolder: string | undefined;
  config: string | undefined;
}

/** The release of Debian that carries each kernel series. */
export const SUITES: Record<string, string> = { '5.10': 'bullseye', '6.1': 'bookworm', '6.12': 'trixie' };

/** A guest carries these, and loads one when a test asks for it. */
export const SPARE_MODULES = ['tun', 'nf_conntrack', 'tcp_bbr', 'sch_fq'];

/** Of a package's thousand modules, the cache keeps these and what they need. */
const GUEST_MODULES = [
  'virtio_pci',
  'virtio_mmio',
  'virtio_console',
  'virtio_blk',
  'virtio_net',
  'virtio_rng',
  'ext4',
  'loop',
  ...SPARE_MODULES,
  ...TUNABLE_MODULES,
];

function imageIn(root: string): string | undefined {
  const inFolder = (folder: string): string[] =>
    listFolder(path.join(root, folder)).map((name) => path.join(root, folder, name));
  const places = [...inFolder('boot'), ...inFolder('usr/lib/modules').map((folder) => path.join(folder, 'vmlinuz'))];
  return places.find((file) => /^vmlinu[xz]/.test(path.basename(file)) && isFile(file));
}

/** `unpack` puts the packages' files under `root`. */
async function cachedKernel(
  name: string,
  arch: Arch,
  label: string,
  unpack: (root: string, scratch: string) => Promise<void>,
): Promise<KernelFiles> {
  const folder = await cached(`${name}-${arch}-${digest(...GUEST_MODULES)}`, async (entry, scratch) => {
    const root = path.join(scratch, 'root');
    await unpack(root, scratch);
    const packed = imageIn(root);
    if (!packed)
      throw new UsageError(`${label} holds no kernel image; give --kernel the linux-image package that does`);
    const { image, release } = await identifyImage(packed, arch, label);
    fs.copyFileSync(image, path.join(entry, 'vmlinuz'));
    fs.writeFileSync(path.join(entry, 'release'), release);
    const config = findConfig(packed, release);
    if (config) fs.copyFileSync(config, path.join(entry, 'config'));
    const modules = findModuleFolder(packed, release, [root]);
    if (modules) await copyModules(modules, release, GUEST_MODULES, entry);
  });
  const release = fs.readFileSync(path.join(folder, 'release'), 'utf8');
  const image = path.join(folder, 'vmlinuz');
  return { image, release, moduleFolder: folder, config: findConfig(image, release) };
}

/** Ubuntu ships the modules in a second package, which is taken along if it lies beside the first. */
export function debKernel(file: string, arch: Arch, label: string): Promise<KernelFiles> {
  const release = /^linux-image-(?:unsigned-)?([^_]+)_/.exec(path.basename(file))?.[1];
  const companions = listFolder(path.dirname(file)).filter((name) => name.startsWith(`linux-modules-${release}_`));
  const debs = [file, ...companions.map((name) => path.join(path.dirname(file), name)).filter(isFile)];
  return cachedKernel(`deb-${digest(...debs.map(fileDigest))}`, arch, label, async (root) => {
    for (const deb of debs) {
      const { failed, complaints } = await unpackDeb(deb, root);
      if (failed) throw new UsageError(`cannot unpack ${deb}; download or build it again:\n${complaints}`);
    }
  });
}

function newest(packages: Package[]): Package | undefined {
  const { compare } = new Intl.Collator('en', { numeric: true });
  return packages.toSorted((a, b) => compare(a.version, b.version)).at(-1);
}

/** Follows a meta package to the ones that hold the image and the modules. */
async function withParts(apt: Apt, start: Package): Promise<string[]> {
  const packages = [`${start.name}=${start.version}`];
  for (const name of start.depends.filter((name) => /^linux-(image|binary|modules)-\d/.test(name))) {
    const part = newest(await apt.show(name));
    if (part) packages.push(...(await withParts(apt, part)));
  }
  return [...new Set(packages)];
}

function cloudKernels(apt: Apt, arch: Arch): Promise<Package[]> {
  return apt.show(`^linux-image-.*cloud-${ARCHES[arch].debian}$`);
}

/** Revisions come and go, and the meta package names the current one. */
function currentOf(kernels: Package[], series: string): Package | undefined {
  const ofSeries = kernels.filter(({ version }) => compareRelease(version, series) === 0);
  return newest(ofSeries.filter(({ name }) => /^linux-image-(\d+\.\d+-)?cloud/.test(name))) ?? newest(ofSeries);
}

function unknownSeries(series: string, offered: Package[]): UsageError {
  const known = new Set([
    ...Object.keys(SUITES),
    ...offered.map(({ version }) => releaseNumbers(version).slice(0, 2).join('.')),
  ]);
  const choices = [...known].sort(compareRelease).map((each) => `debian:${each}`);
  return new UsageError(`apt knows no Debian kernel ${series}; choose from ${choices.join(', ')}`);
}

export function debianKernel(series: string, arch: Arch, notify: Notify): Promise<KernelFiles> {
  const label = `debian:${series}`;
  return cachedKernel(`debian-${series}`, arch, label, async (root, scratch) => {
    notify(`downloading ${label} for ${arch} into the cache`);
    const own = await Apt.open(scratch, arch);
    const offered = await cloudKernels(own, arch);
    const current = currentOf(offered, series);
    if (current) return own.unpack(await withParts(own, current), root);

    const suite = SUITES[series];
    if (!suite)
      throw offered.length === 0 && own.trouble ? notAvailable(label, own, own) : unknownSeries(series, offered);
    const debian = await own.debianSuite(suite);
    const there = debian && currentOf(await cloudKernels(debian, arch), series);
    if (!there) throw notAvailable(`${label} for ${arch}`, own, debian);
    return debian.unpack(await withParts(debian, there), root);
  });
}

export function ubuntuKernel(arch: Arch, notify: Notify): Promise<KernelFiles> {
  const meta = 'linux-image-virtual';
  return cachedKernel('ubuntu', arch, meta, async (root, scratch) => {
    notify(`downloading Ubuntu's ${meta} into the cache`);
    const apt = await Apt.open(scratch, arch);
    const current = newest(await apt.show(meta));
    if (!current) throw notAvailable(meta, apt, apt);
    await apt.unpack(await withParts(apt, current), root);
  });
}
