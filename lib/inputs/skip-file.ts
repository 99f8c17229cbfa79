// Skip files: runltp's have a name in the first column, kirk's a regular expression on each line.
import { messageOf, UsageError } from '../base/errors.ts';
import { quote } from '../base/units.ts';
import { firstColumn, readEntries, type TextLine } from './text.ts';

/** A dot alone does not make an expression: many tags end in `.sh`. */
const EXPRESSION_SYNTAX = /[\\^$*+?()[\]{}|]/;

interface Entry {
  pattern: string;
  expression?: RegExp;
  reason: string;
}

/** Splits at each `|` that is in no group or class. */
function alternatives(source: string): string[] {
  const parts = [''];
  let depth = 0;
  for (const [token] of source.matchAll(/\\.|\[(?:\\.|[^\\\]])*\]|./g)) {
    depth += Number(token === '(') - Number(token === ')');
    if (token === '|' && depth === 0) parts.push('');
    else parts[parts.length - 1] += token;
  }
  return parts.filter((part) => part !== '');
}

/** kirk finds an expression anywhere in a tag, so `ftest01` also skips `lftest01`. Nobody means that. */
function anchored(part: string): string {
  if (!EXPRESSION_SYNTAX.test(part)) return `^${part}$`;
  return part.endsWith('$') ? part : `^${part}`;
}

function compile(pattern: string): RegExp {
  // kirk's expressions are Python's.
  const flags = pattern.startsWith('(?i)') ? 'i' : '';
  const source = pattern
    .replace(/^\(\?i\)/, '')
    .replace(/\\.|\(\?P</g, (token) => ({ '\\A': '^', '\\Z': '$', '(?P<': '(?<' })[token] ?? token);
  try {
    new RegExp(source);
    return new RegExp(alternatives(source).map(anchored).join('|') || '^$', flags);
  } catch (error) {
    throw new UsageError(`${quote(pattern)} is no regular expression: ${messageOf(error).split(': ').at(-1)}`);
  }
}

function parseLine({ text, where }: TextLine): Entry {
  const [column, rest] = firstColumn(text);
  const pattern = column.replace(/#$/, '');
  const remark = rest.replace(/^#+\s*/, '');
  return {
    pattern,
    expression: EXPRESSION_SYNTAX.test(pattern) ? compile(pattern) : undefined,
    reason: `listed in ${where}${remark && `: ${remark}`}`,
  };
}

/** The result gives the reason why a tag is skipped, if it is. */
export function readSkipFile(file: string): (tag: string) => string | undefined {
  const entries = readEntries(file, parseLine);
  const byName = new Map(entries.toReversed().map((entry) => [entry.pattern, entry]));
  const expressions = entries.filter(({ expression }) => expression);
  return (tag) => (byName.get(tag) ?? expressions.find(({ expression }) => expression!.test(tag)))?.reason;
}
