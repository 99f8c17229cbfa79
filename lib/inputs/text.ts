// The one place where a user's file becomes lines of text.
import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import { messageOf, UsageError } from '../base/errors.ts';

export const MOST_BYTES = 16 * 2 ** 20;
const MOST_LINES = 100_000;
const MOST_PROBLEMS = 100;

export interface TextLine {
  /** Trimmed, and neither blank nor a comment. */
  text: string;
  /** `file:line` */
  where: string;
  /** How many blanks were trimmed from its start. */
  indent: number;
}

const CAUSES: Record<string, string> = {
  ENOENT: 'no such file',
  EISDIR: 'it is a folder, not a file',
  EACCES: 'permission denied',
};

/** Reads to the end or just past the limit, since a pipe or a device has no size to ask for. */
export function readBounded(file: string): Uint8Array {
  const bytes = Buffer.allocUnsafe(MOST_BYTES + 1);
  let length = 0;
  let fd;
  try {
    // Node gives its children a socket as standard input, and a socket cannot be opened by name.
    fd = file === '/dev/stdin' && fs.fstatSync(0).isSocket() ? 0 : fs.openSync(file, 'r');
    for (let count = 1; count > 0 && length < bytes.length; length += count) {
      count = fs.readSync(fd, bytes, length, bytes.length - length, null);
    }
  } catch (error) {
    const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
    throw new UsageError(`cannot read ${file}: ${cause}`);
  } finally {
    if (fd) fs.closeSync(fd);
  }
  return bytes.subarray(0, length);
}

/** Whether the text is in UTF-16 or starts with a byte-order mark, which few programs on Linux can read. */
export function isWindowsText(bytes: Uint8Array): boolean {
  return encodingOf(bytes) !== 'utf-8' || Buffer.from('\ufeff').equals(bytes.subarray(0, 3));
}

/** Without a byte-order mark, UTF-16 shows by the zero half of its ASCII characters. */
function encodingOf(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  const sample = bytes.subarray(0, 4096);
  const zeros = (parity: number): number => sample.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  if (Math.abs(even - odd) <= sample.length / 8) return 'utf-8';
  return odd > even ? 'utf-16le' : 'utf-16be';
}

function decode(bytes: Uint8Array, label: string): { text: string; lossy: boolean } {
  if (bytes.length > MOST_BYTES) throw new UsageError(`${label} is larger than the limit of 16 MB`);
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes('\0')) throw new UsageError(`${label} is not text in UTF-8 or UTF-16: it holds zero bytes`);
  // DOS tools end a file with Ctrl-Z.
  return { text: text.endsWith('\x1a') ? text.slice(0, -1) : text, lossy: encoding !== 'utf-8' || !isUtf8(bytes) };
}

export function throwProblems(problems: string[]): void {
  const more = problems.length > MOST_PROBLEMS ? [`and ${problems.length - MOST_PROBLEMS} more`] : [];
  if (problems.length > 0) throw new UsageError([...problems.slice(0, MOST_PROBLEMS), ...more].join('\n'));
}

/** A legacy code page is never guessed, but it does no harm in a comment line. */
export function textLines(bytes: Uint8Array, label: string, comment = /^#/): TextLine[] {
  const { text, lossy } = decode(bytes, label);
  const all = text.split(/\r\r\n|\r\n|\r|\n/, MOST_LINES + 2);
  if (all.at(-1) === '' && all.length <= MOST_LINES + 1) all.pop();
  if (all.length > MOST_LINES) throw new UsageError(`${label} is longer than the limit of 100,000 lines`);

  const lines = all
    .map((line, index) => ({ text: line.trim(), where: `${label}:${index + 1}`, indent: line.search(/\S/) }))
    .filter((line) => line.text !== '' && !comment.test(line.text));
  const garbled = lossy ? lines.filter((line) => line.text.includes('\ufffd')) : [];
  throwProblems(garbled.map(({ where }) => `${where}: not valid UTF-8 or UTF-16; save the file as UTF-8`));
  return lines;
}

/** Splits off the first column of a trimmed line. */
export function firstColumn(text: string): [first: string, rest: string] {
  const gap = text.search(/\s/);
  return gap < 0 ? [text, ''] : [text.slice(0, gap), text.slice(gap).trimStart()];
}

/** Hands each line of a file to `read`, and reports all of its UsageErrors at once. */
export function readEntries<T>(file: string, read: (line: TextLine) => T): T[] {
  const { entries, problems } = collect(textLines(readBounded(file), file), read);
  throwProblems(problems);
  return entries;
}

export function collect<Line extends { where: string }, T>(
  lines: Line[],
  read: (line: Line) => T,
): { entries: T[]; problems: string[] } {
  const entries = [];
  const problems = [];
  for (const line of lines) {
    try {
      entries.push(read(line));
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      problems.push(`${line.where}: ${error.message}`);
    }
  }
  return { entries, problems };
}
