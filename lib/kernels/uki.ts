// A unified kernel image: an EFI program with the kernel in its section .linux, and an initramfs in .initrd.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../base/errors.ts';
import { compressionOf, has, unlessCutShort } from './formats.ts';
import { decompressStart, tooLarge, unpackLimit } from './tools.ts';

const CPIO_HEADER_BYTES = 110;
/** An initramfs has a few parts: microcode, modules, the rest. */
const MOST_COMPRESSED_PARTS = 16;

interface Span {
  start: number;
  end: number;
}

export function peSection(pe: Buffer, name: string): Span | undefined {
  return unlessCutShort(() => {
    const header = pe.readUInt32LE(0x3c);
    if (!has(pe, 0, 'MZ') || !has(pe, header, 'PE\0\0')) return undefined;
    const first = header + 24 + pe.readUInt16LE(header + 20);
    const sections = Array.from({ length: pe.readUInt16LE(header + 6) }, (_, index) => first + 40 * index);
    const section = sections.find((at) => has(pe, at, name.padEnd(8, '\0')));
    if (section === undefined) return undefined;
    const start = pe.readUInt32LE(section + 20);
    // The size in the file is padded, and that in memory may count what the kernel needs to unpack itself.
    return { start, end: start + Math.min(pe.readUInt32LE(section + 8), pe.readUInt32LE(section + 16)) };
  });
}

/** The kernel reads cpio archives one after the other, each compressed or not. tar and cpio stop after the first. */
async function* initramfsFiles(bytes: Buffer, label: string): AsyncGenerator<{ name: string; contents: Buffer }> {
  const padded = (size: number): number => size + (-size & 3);
  for (let parts = 0; bytes.length > 0;) {
    const compression = compressionOf(bytes);
    const header = bytes.toString('latin1', 0, CPIO_HEADER_BYTES);
    if (compression && parts++ < MOST_COMPRESSED_PARTS)
      bytes = (await decompressStart(compression, bytes, label)).output;
    else if (/^07070[12][\da-f]{104}$/i.test(header)) {
      const field = (index: number): number => parseInt(header.slice(6 + 8 * index, 14 + 8 * index), 16);
      const [mode, size, nameEnd] = [field(1), field(6), CPIO_HEADER_BYTES + field(11)];
      const name = bytes.toString('latin1', CPIO_HEADER_BYTES, nameEnd - 1);
      const contents = bytes.subarray(padded(nameEnd), padded(nameEnd) + size);
      if ((mode & fs.constants.S_IFMT) === fs.constants.S_IFREG) yield { name, contents };
      bytes = bytes.subarray(padded(nameEnd) + padded(size));
    } else if (bytes[0] !== 0) throw new UsageError(`cannot read the initramfs of ${label}; give --modules`);
    else {
      const next = bytes.findIndex((byte) => byte !== 0);
      bytes = bytes.subarray(next < 0 ? bytes.length : next);
    }
  }
}

/** Writes the modules of a UKI's initramfs into one folder. */
export async function extractUkiModules(file: string, release: string, into: string, label: string): Promise<void> {
  const uki = fs.readFileSync(file);
  const { start = 0, end = 0 } = peSection(uki, '.initrd') ?? {};
  let bytes = 0;
  for await (const { name, contents } of initramfsFiles(uki.subarray(start, end), label)) {
    const module = /\/([\w.,+-]{1,100}\.ko(\.\w+)?)$/.exec(name)?.[1];
    if (module === undefined || !name.includes(`modules/${release}/`)) continue;
    if ((bytes += contents.length) > unpackLimit()) throw tooLarge(label, unpackLimit());
    fs.writeFileSync(path.join(into, module), contents);
  }
}
