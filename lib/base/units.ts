import { UsageError } from './errors.ts';

const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB'];

/** A size for people: `512 KiB`, `139.5 MiB`. Rounded to a tenth of the unit. */
export function formatBytes(bytes: bigint | number): string {
  let value = Number(bytes);
  let unit = 0;
  for (; Math.abs(value) >= 1024 && unit < SIZE_UNITS.length - 1; unit++) value /= 1024;
  return `${Number(value.toFixed(1))} ${SIZE_UNITS[unit]}`;
}

/** Reads `512M`, `1.5G`, `2GiB` or `0`. A bare number is MiB, as in QEMU. */
export function parseBytes(text: string, option: string): number {
  const [, amount, unit = 'M'] = /^(\d+(?:\.\d+)?) ?(?:([KMGT])(?:i?B)?)?$/i.exec(text) ?? [];
  if (amount === undefined) throw new UsageError(`${option} takes a size such as 512M or 2G, not ${quote(text)}`);
  return Math.round(Number(amount) * 1024 ** ('KMGT'.indexOf(unit.toUpperCase()) + 1));
}

const SECONDS_PER = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86400 };

/** Reads `500ms`, `30s`, `5m` or `1h`. A bare number is seconds. */
export function parseSeconds(text: string, option: string): number {
  const [, amount, unit = 's'] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)?$/.exec(text) ?? [];
  const seconds = Number(amount) * SECONDS_PER[unit as keyof typeof SECONDS_PER];
  if (!(seconds > 0)) throw new UsageError(`${option} takes a time above 0 such as 30s or 5m, not ${quote(text)}`);
  return seconds;
}

/** Text from a user or a machine, made safe and unambiguous inside a message. */
export function quote(text: string): string {
  return JSON.stringify(text);
}
