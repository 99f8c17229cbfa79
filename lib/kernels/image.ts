// Tells from its header what a kernel image is. The layouts are those of each architecture's boot protocol.
import fs from 'node:fs';
import path from 'node:path';
import { messageOf, UsageError } from '../base/errors.ts';
import { isFile } from '../base/files.ts';
import { compareRelease } from '../base/release.ts';
import { type Arch, ARCH_NAMES } from './arch.ts';
import { cached, fileDigest } from './cache.ts';
import { elfArch } from './elf.ts';
import { compressionOf, has, readHead } from './formats.ts';
import { decompress } from './tools.ts';
import { peSection } from './uki.ts';

export interface Image {
  /** In a form that QEMU boots. */
  image: string;
  release: string;
  arch: Arch;
  /** Where the header tells. */
  pageBytes?: number;
}

export const KERNEL_FORMS = 'an image, a build tree, a package (.deb, .rpm, Arch), a tarball, or debian:6.12';

/** Holds the whole of x86's setup code, with its version string, and s390's parameters. */
const HEAD_BYTES = 68 * 1024;
/** A UKI may hold an EFI zboot image, and may itself have been compressed. */
const MOST_WRAPPINGS = 3;

function releaseAt(bytes: Buffer, start: number): string | undefined {
  return /^\d[!-~]*/.exec(bytes.toString('latin1', start, start + 65))?.[0];
}

function x86Release(file: string, head: Buffer, label: string): string | undefined {
  if (!(head[0x236]! & 1)) throw new UsageError(`${label} is a 32-bit kernel; build one with CONFIG_64BIT`);
  const declaredBytes = (head[0x1f1]! + 1) * 512 + (head.readUInt32LE(0x1f4) - 1) * 16;
  if (fs.statSync(file).size < declaredBytes) throw new UsageError(`${label} is cut short; copy or build it again`);
  return releaseAt(head, head.readUInt16LE(0x20e) + 0x200);
}

function s390Release(file: string, head: Buffer): string | undefined {
  return releaseAt(fs.readFileSync(file), Number(head.readBigUInt64BE(0x10428)));
}

/** For an image whose header has no version, but which is not compressed. */
function bannerRelease(file: string): string | undefined {
  const [bytes, banner] = [fs.readFileSync(file), 'Linux version '];
  for (let at = -1; (at = bytes.indexOf(banner, at + 1)) >= 0;) {
    const release = releaseAt(bytes, at + banner.length);
    if (release) return release;
  }
  return undefined;
}

interface Protocol {
  matches: (head: Buffer) => boolean;
  release: (file: string, head: Buffer, label: string) => string | undefined;
  pageBytes?: (head: Buffer) => number | undefined;
}

const PROTOCOLS: Record<Arch, Protocol> = {
  x86_64: { matches: (head) => has(head, 0x202, 'HdrS'), release: x86Release },
  arm64: {
    matches: (head) => has(head, 0x38, 'ARM\x64'),
    release: bannerRelease,
    pageBytes: (head) => [undefined, 4096, 16384, 65536][(head[0x18]! >> 1) & 3],
  },
  ppc64le: { matches: (head) => elfArch(head) === 'ppc64le', release: bannerRelease },
  s390x: { matches: (head) => has(head, 0x10008, 'S390EP'), release: s390Release },
  riscv64: { matches: (head) => has(head, 0x38, 'RSC\x05'), release: bannerRelease },
};

function archOf(head: Buffer): Arch | undefined {
  return ARCH_NAMES.find((arch) => PROTOCOLS[arch].matches(head));
}

type Unwrap = (bytes: Buffer, label: string) => Buffer | Promise<Buffer>;

function decompressed(bytes: Buffer, label: string): Promise<Buffer> {
  const compression = compressionOf(bytes);
  if (compression) return decompress(compression, bytes, label);
  throw new UsageError(`${label} is compressed in an unknown way; give --kernel the Image that it was made from`);
}

/** Images also come compressed, inside a UKI, or compressed inside an EFI program (zboot). QEMU boots few of those. */
function wrappingOf(head: Buffer): Unwrap | undefined {
  if (compressionOf(head)) return decompressed;
  const linux = peSection(head, '.linux');
  if (linux) return (bytes) => bytes.subarray(linux.start, linux.end);
  if (!has(head, 0, 'MZ') || !has(head, 4, 'zimg')) return undefined;
  const start = head.readUInt32LE(8);
  return (bytes, label) => decompressed(bytes.subarray(start, start + head.readUInt32LE(12)), label);
}

export function isUki(file: string): boolean {
  return peSection(readHead(file, HEAD_BYTES), '.linux') !== undefined;
}

/** Whether a file is an image, or may have one inside. */
export function mayBeImage(file: string): boolean {
  const head = readHead(file, HEAD_BYTES);
  return (archOf(head) ?? wrappingOf(head)) !== undefined;
}

function noKernel(label: string, head: Buffer): UsageError {
  const kind = has(head, 0, '\x7fELF') ? 'an ELF file, like vmlinux, and no bootable' : 'no';
  return new UsageError(`${label} is ${kind} kernel image. --kernel takes ${KERNEL_FORMS}`);
}

/** Writes the image inside a file's wrappings to `into`, which may be the file itself. */
export async function unwrapImage(file: string, into: string, label: string): Promise<void> {
  let bytes: Buffer = fs.readFileSync(file);
  for (let depth = 0, unwrap; depth < MOST_WRAPPINGS && (unwrap = wrappingOf(bytes)); depth++)
    bytes = await unwrap(bytes, label);
  if (!archOf(bytes)) throw noKernel(label, bytes);
  fs.writeFileSync(into, bytes);
}

export function requireReadable(file: string, label: string): void {
  try {
    fs.accessSync(file, fs.constants.R_OK);
  } catch (error) {
    throw new UsageError(`cannot read ${label} (${messageOf(error)}); name a copy that you may read`);
  }
}

/** `label` is what the user called the file. */
export async function identifyImage(file: string, label: string): Promise<Image> {
  requireReadable(file, label);
  if (!isFile(file)) throw new UsageError(`${label}: ${file} is a folder, a pipe or a device, and no kernel image`);
  const head = readHead(file, HEAD_BYTES);
  if (wrappingOf(head)) {
    const folder = await cached(`image-${fileDigest(file)}`, (entry) => unwrapImage(file, `${entry}/Image`, label));
    return identifyImage(`${folder}/Image`, label);
  }
  const arch = archOf(head);
  const release = arch && PROTOCOLS[arch].release(file, head, label);
  if (!arch || release === undefined) throw noKernel(label, head);
  return { image: file, release, arch, pageBytes: PROTOCOLS[arch].pageBytes?.(head) };
}

/** Other programs have files of these names too, and a tree may have gone on to another version. */
export function isConfigOf(release: string, file: string): boolean {
  try {
    const head = isFile(file) ? readHead(file, HEAD_BYTES).toString('latin1') : '';
    const series = /^# Linux\/\S+ (\d+\.\d+)\S* Kernel Configuration/m.exec(head)?.[1];
    return /^CONFIG_\w+=/m.test(head) && (series === undefined || compareRelease(release, series) === 0);
  } catch {
    return false;
  }
}

/** The top of the tree that an image was built in, if it still lies there. */
export function treeOf(image: string): string | undefined {
  return /^(.*\/)(arch\/\w+\/boot\/[^/]+|vmlinux)$/.exec(image)?.[1];
}

/** The configuration that lies beside an image, or at the top of its tree. */
export function findConfig(image: string, release: string): string | undefined {
  const tree = treeOf(image);
  const beside = [`config-${release}`, 'config'].map((name) => path.resolve(image, '..', name));
  return [...beside, ...(tree ? [path.join(tree, '.config')] : [])].find((file) => isConfigOf(release, file));
}

export function configuredPageBytes(config: string | undefined): number | undefined {
  const kibibytes = config && /^CONFIG_(?:PPC|ARM64)_(\d+)K_PAGES=y/m.exec(fs.readFileSync(config, 'latin1'))?.[1];
  return kibibytes ? Number(kibibytes) * 1024 : undefined;
}
