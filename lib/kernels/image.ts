// Tells from its header what a kernel image is. The layouts are those of the kernel's x86 and arm64 boot protocols.
import fs from 'node:fs';
import path from 'node:path';
import { messageOf, UsageError } from '../base/errors.ts';
import { isFile } from '../base/files.ts';
import { compareRelease } from '../base/release.ts';
import type { Arch } from './arch.ts';
import { cached, fileDigest } from './cache.ts';
import { decompress } from './tools.ts';

export interface Image {
  /** In a form that QEMU boots. */
  image: string;
  release: string;
}

/** Holds the whole of x86's setup code, with its version string. */
const HEAD_BYTES = 64 * 1024;

export function readHead(file: string): Buffer {
  const head = Buffer.alloc(HEAD_BYTES);
  const fd = fs.openSync(file, 'r');
  try {
    fs.readSync(fd, head, 0, head.length, 0);
    return head;
  } finally {
    fs.closeSync(fd);
  }
}

function has(bytes: Buffer, offset: number, magic: string): boolean {
  return bytes.toString('latin1', offset, offset + magic.length) === magic;
}

function archOf(head: Buffer): Arch | undefined {
  if (has(head, 0x202, 'HdrS')) return 'x86_64';
  return has(head, 0x38, 'ARM\x64') ? 'arm64' : undefined;
}

function x86Release(file: string, head: Buffer, label: string): string | undefined {
  if (!(head[0x236]! & 1)) throw new UsageError(`${label} is a 32-bit kernel; build one with CONFIG_64BIT`);
  const declaredBytes = (head[0x1f1]! + 1) * 512 + (head.readUInt32LE(0x1f4) - 1) * 16;
  if (fs.statSync(file).size < declaredBytes) throw new UsageError(`${label} is cut short; copy or build it again`);
  const start = head.readUInt16LE(0x20e) + 0x200;
  return /^\d[!-~]*/.exec(head.toString('latin1', start, start + 65))?.[0];
}

/** arm64's header has no version, but the image is not compressed. */
function bannerRelease(file: string): string | undefined {
  const bytes = fs.readFileSync(file);
  for (let at = -1; (at = bytes.indexOf('Linux version ', at + 1)) >= 0;) {
    const release = /^Linux version (\d[!-~]*)/.exec(bytes.toString('latin1', at, at + 80))?.[1];
    if (release) return release;
  }
  return undefined;
}

/** arm64 images also come gzipped, or compressed inside an EFI program, which QEMU before 8.0 cannot boot. */
function wrappingOf(head: Buffer): { format: string; start: number; end?: number } | undefined {
  if (has(head, 0, '\x1f\x8b')) return { format: 'gzip', start: 0 };
  if (!has(head, 0, 'MZ') || !has(head, 4, 'zimg')) return undefined;
  const format = /^(gzip|xz|zstd)/.exec(head.toString('latin1', 24, 32))?.[0];
  const start = head.readUInt32LE(8);
  return format === undefined ? undefined : { format, start, end: start + head.readUInt32LE(12) };
}

function noKernel(label: string, head: Buffer): UsageError {
  const kind = has(head, 0, '\x7fELF') ? 'an ELF file, like vmlinux, and no bootable' : 'no';
  return new UsageError(
    `${label} is ${kind} kernel image. --kernel takes a bzImage or vmlinuz (arm64: Image), a build tree, a .deb or debian:6.12`,
  );
}

async function unwrapped(file: string, label: string): Promise<string> {
  const wrapping = wrappingOf(readHead(file));
  if (!wrapping) return file;
  const folder = await cached(`image-${fileDigest(file)}`, async (entry) => {
    const bytes = await decompress(
      wrapping.format,
      fs.readFileSync(file).subarray(wrapping.start, wrapping.end),
      label,
    );
    if (!archOf(bytes)) throw noKernel(label, bytes);
    fs.writeFileSync(path.join(entry, 'Image'), bytes);
  });
  return path.join(folder, 'Image');
}

/** `label` is what the user called the file. */
export async function identifyImage(file: string, arch: Arch, label: string): Promise<Image> {
  try {
    fs.accessSync(file, fs.constants.R_OK);
  } catch (error) {
    throw new UsageError(`cannot read ${label} (${messageOf(error)}); give --kernel a copy that you may read`);
  }
  if (!isFile(file)) throw new UsageError(`${label}: ${file} is a folder, a pipe or a device, and no kernel image`);
  const image = await unwrapped(file, label);
  const head = readHead(image);
  const found = archOf(head);
  if (!found) throw noKernel(label, head);
  if (found !== arch) throw new UsageError(`${label} is a kernel for ${found}, not ${arch}; add --arch ${found}`);
  const release = arch === 'x86_64' ? x86Release(image, head, label) : bannerRelease(image);
  if (release === undefined) throw noKernel(label, head);
  return { image, release };
}

/** Other programs have files of these names too, and a tree may have gone on to another version. */
function isConfigOf(release: string, file: string): boolean {
  try {
    const head = isFile(file) ? readHead(file).toString('latin1') : '';
    const series = /^# Linux\/\S+ (\d+\.\d+)\S* Kernel Configuration/m.exec(head)?.[1];
    return /^CONFIG_\w+=/m.test(head) && (series === undefined || compareRelease(release, series) === 0);
  } catch {
    return false;
  }
}

/** The top of the tree that an image was built in, if it still lies there. */
export function treeOf(image: string): string | undefined {
  return /^(.*\/)arch\/\w+\/boot\/[^/]+$/.exec(image)?.[1];
}

/** The configuration that lies beside an image, or at the top of its tree. */
export function findConfig(image: string, release: string): string | undefined {
  const tree = treeOf(image);
  const beside = [`config-${release}`, 'config'].map((name) => path.resolve(image, '..', name));
  return [...beside, ...(tree ? [path.join(tree, '.config')] : [])].find((file) => isConfigOf(release, file));
}
