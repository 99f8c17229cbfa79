// The helper's protocol as text: docs/architecture.md describes it.

export const HEARTBEAT = '\x01';
export const ABORT = '\x02';
export const END_OF_REQUEST = '\x04';
export const GREETING = 'tunecheck-helper';

/** The helper's fixed buffers (lib/helper/main.c, channel.c). */
export const LIMITS = { steps: 4096, requestBytes: 128 * 1024 - 1, stepBytes: 96 * 1024 };

export interface Reply {
  value: bigint;
  /** The name of an errno. */
  error?: string;
  data: Buffer;
}

export function encodeText(text: string | Uint8Array): string {
  const bytes = Buffer.from(text).toString('latin1');
  return `"${bytes.replace(/[^!-~]|[%$]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`)}`;
}

/** Splits a line, given as latin1, into its data and the words that say what the data means. */
export function decodeLine(line: string): { data: Buffer; words: string[] } {
  const tab = line.lastIndexOf('\t');
  const bytes = Buffer.from(line.slice(0, Math.max(tab, 0)), 'latin1');
  const digit = (at: number): number => (bytes[at]! & 15) + (bytes[at]! >> 6) * 9;
  let size = 0;
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at] === 0x25) bytes[size++] = digit(++at) * 16 + digit(++at);
    else bytes[size++] = bytes[at]!;
  }
  return { data: bytes.subarray(0, size), words: tab < 0 ? [] : line.slice(tab + 1).split(' ') };
}

/** Data that holds several strings, each ended by a NUL. */
export function fields(data: Buffer): string[] {
  return data.toString().split('\0').slice(0, -1);
}
