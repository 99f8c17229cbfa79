// Tells what a file is from its first bytes, never from its name.
import fs from 'node:fs';

/** By the program that undoes each. */
const COMPRESSIONS = {
  gzip: '\x1f\x8b',
  xz: '\xfd7zXZ\0',
  zstd: '\x28\xb5\x2f\xfd',
  bzip2: 'BZh',
  lz4: '\x02\x21\x4c\x18',
  lzma: '\x5d\0\0',
};

export type Compression = keyof typeof COMPRESSIONS;
export type Archive = 'deb' | 'rpm' | 'tar';

/** A tar header. */
export const BLOCK_BYTES = 512;

/** Zeros stand for what lies past the file's end. */
export function readHead(file: string, bytes = BLOCK_BYTES): Buffer {
  const head = Buffer.alloc(bytes);
  const fd = fs.openSync(file, 'r');
  try {
    fs.readSync(fd, head, 0, head.length, 0);
    return head;
  } finally {
    fs.closeSync(fd);
  }
}

export function has(bytes: Buffer, offset: number, magic: string): boolean {
  return bytes.toString('latin1', offset, offset + magic.length) === magic;
}

export function compressionOf(head: Buffer): Compression | undefined {
  return (Object.keys(COMPRESSIONS) as Compression[]).find((program) => has(head, 0, COMPRESSIONS[program]));
}

export function archiveOf(head: Buffer): Archive | undefined {
  if (has(head, 0, '!<arch>\ndebian-binary')) return 'deb';
  if (has(head, 0, '\xed\xab\xee\xdb')) return 'rpm';
  return has(head, 257, 'ustar') ? 'tar' : undefined;
}

/** What `read` makes of some bytes, or undefined if their offsets lead outside them. */
export function unlessCutShort<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

const [RPM_LEAD_BYTES, RPM_ENTRY_BYTES] = [96, 16];

/** Whether anything follows an RPM's two headers. Each gives its entries and its data's size, and the first is padded. */
export function rpmHasPayload(file: string): boolean {
  const { size } = fs.statSync(file);
  const endOf = (start: number): number => {
    if (start + RPM_ENTRY_BYTES > size) return size;
    const head = readHead(file, start + RPM_ENTRY_BYTES).subarray(start);
    return start + RPM_ENTRY_BYTES * (1 + head.readUInt32BE(8)) + head.readUInt32BE(12);
  };
  return endOf(Math.ceil(endOf(RPM_LEAD_BYTES) / 8) * 8) < size;
}
