// Reads 64-bit ELF files of either byte order.
import { type Arch, ARCH_NAMES, ARCHES } from './arch.ts';
import { has, unlessCutShort } from './formats.ts';

const PT_INTERP = 3;

function isBigEndian(elf: Buffer): boolean {
  return elf[5] === 2;
}

function field(elf: Buffer, at: number, bytes: 2 | 4 | 8): number {
  if (bytes === 8) return Number(isBigEndian(elf) ? elf.readBigUInt64BE(at) : elf.readBigUInt64LE(at));
  return isBigEndian(elf) ? elf.readUIntBE(at, bytes) : elf.readUIntLE(at, bytes);
}

/** The offsets of a table's entries. `sizeAt` is where the header has their size, and then their count. */
function table(elf: Buffer, startAt: number, sizeAt: number): number[] {
  const [start, size] = [field(elf, startAt, 8), field(elf, sizeAt, 2)];
  return Array.from({ length: field(elf, sizeAt + 2, 2) }, (_, index) => start + index * size);
}

export function elfArch(elf: Buffer): Arch | undefined {
  if (!has(elf, 0, '\x7fELF\x02')) return undefined;
  const arch = ARCH_NAMES.find((each) => ARCHES[each].elfMachine === unlessCutShort(() => field(elf, 0x12, 2)));
  return isBigEndian(elf) === (arch === 's390x') ? arch : undefined;
}

export function needsLoader(elf: Buffer): boolean {
  return table(elf, 0x20, 0x36).some((segment) => field(elf, segment, 4) === PT_INTERP);
}

export function elfSection(elf: Buffer, name: string): string | undefined {
  const contents = (header: number): string => {
    const start = field(elf, header + 0x18, 8);
    return elf.toString('latin1', start, start + field(elf, header + 0x20, 8));
  };
  return unlessCutShort(() => {
    const headers = has(elf, 0, '\x7fELF\x02') ? table(elf, 0x28, 0x3a) : [];
    const names = contents(headers[field(elf, 0x3e, 2)] ?? elf.length);
    const found = headers.find((header) => names.startsWith(`${name}\0`, field(elf, header, 4)));
    return found === undefined ? undefined : contents(found);
  });
}
