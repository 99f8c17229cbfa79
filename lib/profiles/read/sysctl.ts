// The lines of sysctl.conf and sysctl.d files, and what systemd-sysctl makes of them together.
import { UsageError } from '../../base/errors.ts';
import { quote } from '../../base/units.ts';
import { SYSCTL } from '../../catalogue/names.ts';
import type { TextLine } from '../../inputs/text.ts';
import { isGlob } from '../glob.ts';
import { overriddenWith, type Profile, type Setting } from '../setting.ts';
import type { Reading } from './reading.ts';

/** `-key` alone has no value: it drops the earlier lines for the key, and keeps globs from it. */
type Assignment = Setting & { excludes?: boolean };

/** Where the first separator is a dot, a slash stands for a dot within a name, such as an interface's. */
export function sysctlPath(key: string): string {
  const slashed = /^[^./]*\./.test(key) ? key.replace(/[./]/g, (sign) => (sign === '.' ? '/' : '.')) : key;
  const parts = slashed.split('/').filter((part) => part !== '' && part !== '.');
  if (parts.length === 0) throw new UsageError('the key is empty');
  if (parts.includes('..')) throw new UsageError(`the key ${quote(key)} leads out of its folder`);
  const [odd] = /[\s\p{C}]/u.exec(key) ?? [];
  if (odd === undefined) return SYSCTL + parts.join('/');
  const code = `U+${odd.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0')}`;
  throw new UsageError(`the key ${quote(key)} holds ${/[ \t]/.test(odd) ? 'a blank' : `the invisible ${code}`}`);
}

function parseLine({ text, where }: TextLine): Assignment {
  const [, dash, key = '', value] = /^(-?)([^=]*)(?:=(.*))?$/s.exec(text)!;
  if (value === undefined && !dash) throw new UsageError(`expected "key = value", not ${quote(text.slice(0, 80))}`);
  const path = sysctlPath(key.trim());
  if (value === undefined) return { path, value: '', where, excludes: true };
  return { path, value: value.trim(), where, ...(isGlob(path) && { glob: true }), ...(dash && { optional: true }) };
}

/** A key is written once, in the turn of the line that last changed its value. */
export function sysctlSettings(lines: TextLine[], reading: Reading): Pick<Profile, 'settings' | 'named'> {
  const byPath = new Map<string, Assignment>();
  for (const next of reading.each(lines, parseLine)) {
    const earlier = byPath.get(next.path);
    const repeats = earlier?.value === next.value && earlier.excludes === next.excludes;
    if (!repeats) byPath.delete(next.path);
    byPath.set(next.path, {
      ...next,
      ...(repeats && earlier.optional && { optional: true }),
      ...(earlier && !earlier.excludes && { overrides: overriddenWith(earlier) }),
    });
  }
  return { settings: [...byPath.values()].filter(({ excludes }) => !excludes), named: [...byPath.keys()] };
}
