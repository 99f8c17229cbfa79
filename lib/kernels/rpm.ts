// Reads what an RPM's header says of the package.
import fs from 'node:fs';
import type { Package } from './apt.ts';
import { readHead, unlessCutShort } from './formats.ts';

const LEAD_BYTES = 96;
/** rpm's own limit. */
const MOST_HEADER_BYTES = 2 ** 28;
const TAGS = { name: 1000, version: 1001, release: 1002, arch: 1022, requires: 1049 };

/** A header is 16 bytes, 16 more for each tag, and then their data. */
function headerEnd(file: string, start: number): number {
  const bytes = readHead(file, start + 16);
  const end = start + 16 + 16 * bytes.readUInt32BE(start + 8) + bytes.readUInt32BE(start + 12);
  if (end > Math.min(fs.statSync(file).size, MOST_HEADER_BYTES)) throw new RangeError('past the end');
  return end;
}

export function readRpm(file: string): Package | undefined {
  return unlessCutShort(() => {
    const start = Math.ceil(headerEnd(file, LEAD_BYTES) / 8) * 8; // after the signatures
    const header = readHead(file, headerEnd(file, start)).subarray(start);
    const data = 16 + 16 * header.readUInt32BE(8);
    const texts = (tag: number): string[] => {
      for (let at = 16; at < data; at += 16) {
        if (header.readUInt32BE(at) !== tag) continue;
        return header.toString('latin1', data + header.readUInt32BE(at + 8)).split('\0', header.readUInt32BE(at + 12));
      }
      return [];
    };
    return {
      name: texts(TAGS.name).join(),
      version: [...texts(TAGS.version), ...texts(TAGS.release)].join('-'),
      arch: texts(TAGS.arch).join(),
      // Red Hat's kernel packages ask for each other as `kernel-core-uname-r`.
      depends: texts(TAGS.requires).map((name) => name.replace(/-uname-r$/, '')),
    };
  });
}
