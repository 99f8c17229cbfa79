// What a tunable's text means, and what a write of it becomes.
import type { Rounding, Tunable } from './types.ts';

/** PAGE_COUNTER_MAX in bytes: where a cgroup's limits end. Version 2 shows it as `max`. */
export const mostBytes = (pageBytes: bigint): bigint => 2n ** 63n - pageBytes;

export const chosenIn = (content: string): string | undefined => /\[(.*?)\]/.exec(content)?.[1];

/** A file's text in the form in which it is written. */
export function valueIn(tunable: Tunable | undefined, content: string): string {
  return (tunable?.shape.type === 'choice' ? chosenIn(content) : undefined) ?? content;
}

function round(bytes: bigint, rounding: Rounding | undefined, pageBytes: bigint): bigint {
  if (!rounding) return bytes;
  if (rounding === 'down to whole pages') return bytes - (bytes % pageBytes);
  let size = pageBytes;
  while (size < bytes) size *= 2n;
  return size;
}

/** The value that a tunable holds once it has accepted this text. */
export function storedAs(tunable: Tunable | undefined, written: string, pageBytes: bigint): string {
  if (!tunable) return written;
  const { shape, rounding } = tunable;
  if (shape.type === 'integer' && shape.resetsTo && /^(0|-\d+)$/.test(written)) return `${shape.resetsTo}`;
  if (shape.type === 'string' && shape.synonyms && Object.hasOwn(shape.synonyms, written))
    return shape.synonyms[written]!;
  if (shape.type !== 'bytes')
    return rounding && /^\d+$/.test(written) ? `${round(BigInt(written), rounding, pageBytes)}` : written;

  const most = mostBytes(pageBytes);
  const [, digits, suffix] = /^(\d+)([KMGTPE])?$/i.exec(written === shape.unlimited ? `${most}` : written) ?? [];
  if (digits === undefined) return written;
  const shift = suffix ? 10 * ('KMGTPE'.indexOf(suffix.toUpperCase()) + 1) : 0;
  const bytes = round(BigInt(digits) << BigInt(shift), rounding, pageBytes);
  return bytes < most ? `${bytes}` : shape.unlimited === 'max' ? 'max' : `${most}`;
}
