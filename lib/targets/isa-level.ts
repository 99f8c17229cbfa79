// Which x86-64 level a program says that it needs. glibc's start files pass their own on to whatever is linked.
import fs from 'node:fs';

const EM_X86_64 = 62;
const PT_NOTE = 4;
const NT_GNU_PROPERTY = 5;
const X86_ISA_NEEDED = 0xc0008002;

function alignUp(offset: number, unit: number): number {
  return Math.ceil(offset / unit) * unit;
}

function* gnuProperties(elf: Buffer): Generator<Buffer> {
  const long = (at: number): number => Number(elf.readBigUInt64LE(at));
  for (let index = 0; index < elf.readUInt16LE(0x38); index++) {
    const header = long(0x20) + index * elf.readUInt16LE(0x36);
    if (elf.readUInt32LE(header) !== PT_NOTE) continue;
    const unit = Math.max(long(header + 0x30), 4);
    for (let note = long(header + 8), end = note + long(header + 0x20); note < end;) {
      const start = alignUp(note + 12 + elf.readUInt32LE(note), unit);
      const stop = start + elf.readUInt32LE(note + 4);
      if (elf.readUInt32LE(note + 8) === NT_GNU_PROPERTY) {
        for (let at = start; at < stop; at += 8 + alignUp(elf.readUInt32LE(at + 4), 8)) yield elf.subarray(at);
      }
      note = alignUp(stop, unit);
    }
  }
}

/** 3 for x86-64-v3, and 0 for a file that does not say. */
export function x86LevelOf(file: string): number {
  const elf = fs.readFileSync(file);
  try {
    if (elf.readUInt16LE(0x12) !== EM_X86_64) return 0;
    const needed = [...gnuProperties(elf)].find((property) => property.readUInt32LE(0) === X86_ISA_NEEDED);
    return 32 - Math.clz32(needed?.readUInt32LE(8) ?? 0); // one bit for each level
  } catch (error) {
    if (error instanceof RangeError) return 0;
    throw error;
  }
}
