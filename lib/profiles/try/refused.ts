// What to tell a user whose value the kernel refuses or changes.
import { quote } from '../../base/units.ts';
import { LIMITS } from '../../catalogue/trials.ts';
import type { Tunable } from '../../catalogue/types.ts';
import { entryAt } from '../setting.ts';
import type { Write } from './apply.ts';
import { integerOf, withoutComment } from './values.ts';

export const OWN_LINE = 'put the comment on a line of its own';

function ofSpelling(value: string): string | undefined {
  if (/^["'].*["']$/.test(value)) return 'remove the quotes, which are part of the value';
  if (/\$\{\w+\}/.test(value)) return 'define the variable, in the [variables] of a tuned profile';
  return /[#;]/.test(value) ? OWN_LINE : undefined;
}

function ofShape({ shape }: Tunable, value: string, pageBytes: bigint): string | undefined {
  const words = shape.type === 'choice' ? shape.choices : shape.type === 'string' ? shape.words : undefined;
  if (words && !words.includes(value)) return `write one of ${words.join(', ')}`;
  if (shape.type !== 'integer') return undefined;
  const type = LIMITS[shape.storage ?? 'int'];
  const [min, max] = [
    shape.minPages ? BigInt(shape.minPages) * pageBytes : (shape.min ?? type.min),
    shape.max ?? type.max,
  ];
  const number = integerOf(withoutComment(value));
  if (number === undefined) return 'write a whole number, with no unit and no separator';
  return number < min || number > max ? `write a number from ${min} to ${max}` : undefined;
}

export function cureForRefusal({ path, setting: { value }, error, before }: Write, pageBytes: bigint): string {
  const entry = entryAt(path);
  if (error === 'EISDIR') return 'name a key in this folder';
  if (error === 'EACCES') return 'remove the line: the key is read-only here';
  if (error === 'ENOENT') return `this kernel has no ${quote(value)}: use one that has, with its modules`;
  const plain = ofSpelling(value) ?? (entry && ofShape(entry, value, pageBytes));
  if (plain) return plain;
  if (entry?.kind === 'one-way') return `it is a one-way switch, and cannot go there from ${before}: remove the line`;
  if (entry?.counterpart && value === '0')
    return `remove the line, and set ${entry.counterpart}, which clears this one`;
  return `choose a value that this kernel takes${entry ? `: see \`tunecheck explain ${entry.name}\`` : ''}`;
}

export function cureForChange({ path, setting: { value } }: Write, inVm: boolean): string {
  const entry = entryAt(path);
  if (entry?.pool) return `there was no room for more pages${inVm ? ": give the guest the machine's --memory" : ''}`;
  if (entry?.kind === 'status') return `remove the line. ${entry.doc}`;
  return ofSpelling(value) ?? 'write the value that the kernel keeps';
}
