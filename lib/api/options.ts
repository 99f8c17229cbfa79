// A testcase's command line, read as getopt reads it for LTP's tests.
import { parseArgs } from 'node:util';
import { UsageError } from '../base/errors.ts';
import { quote } from '../base/units.ts';
import { docOf, type Option, type Testcase } from './define.ts';

type Value = Option['default'];

export interface Invocation {
  testcase: Testcase;
  options: Record<string, Value>;
  iterations: bigint;
  seconds: number;
  help: boolean;
}

const COMMON = {
  iterations: { flag: 'i', doc: 'Run this many times.', default: 1n, min: 1n },
  seconds: { flag: 'I', doc: 'Run again and again for this many seconds.', default: '0' },
  help: { flag: 'h', doc: 'Show this help.', default: false },
} satisfies Record<string, Option>;

function rangeOf({ min, max }: Option): string {
  if (min === undefined) return max === undefined ? '' : ` up to ${max}`;
  return max === undefined ? ` from ${min} up` : ` from ${min} to ${max}`;
}

function valueOf(option: Option, text: string | undefined): Value {
  const { flag, min, max, choices } = option;
  if (typeof option.default === 'boolean') return true;
  if (text === undefined) throw new UsageError(`-${flag} needs a value`);
  if (typeof option.default === 'string') {
    if (!choices || choices.includes(text)) return text;
    throw new UsageError(`-${flag} takes one of ${choices.join(', ')}, not ${quote(text)}`);
  }
  const value = /^[-+]?\d+$/.test(text) ? BigInt(text) : undefined;
  if (value !== undefined && value >= (min ?? value) && value <= (max ?? value)) return value;
  throw new UsageError(`-${flag} takes a whole number${rangeOf(option)}, not ${quote(text)}`);
}

function parseFlags(options: Option[], args: string[]): Map<Option, Value> {
  const byFlag = new Map(options.map((option) => [option.flag, option]));
  const types = options.map(
    ({ flag, default: value }) => [flag, { type: value === false ? 'boolean' : 'string' }] as const,
  );
  const { tokens } = parseArgs({ args, options: Object.fromEntries(types), strict: false, tokens: true });
  const values = new Map<Option, Value>();
  for (const token of tokens) {
    if (token.kind === 'positional') throw new UsageError(`unexpected argument ${quote(token.value)}`);
    if (token.kind !== 'option') continue;
    const option = byFlag.get(token.rawName === '--help' ? 'h' : token.rawName.slice(1));
    if (!option) throw new UsageError(`no option ${token.rawName}; it has -${[...byFlag.keys()].join(', -')}`);
    values.set(option, valueOf(option, token.value));
  }
  return values;
}

/** Throws a UsageError that starts with the testcase's name. */
export function parseInvocation(testcase: Testcase, args: string[]): Invocation {
  const own = Object.entries(testcase.options ?? {});
  try {
    const values = parseFlags([...own.map(([, option]) => option), ...Object.values(COMMON)], args);
    const seconds = String(values.get(COMMON.seconds) ?? 0);
    if (!/^\d*\.?\d+$/.test(seconds)) throw new UsageError(`-I takes a number of seconds, not ${quote(seconds)}`);
    return {
      testcase,
      options: Object.fromEntries(own.map(([name, option]) => [name, values.get(option) ?? option.default])),
      iterations: BigInt(values.get(COMMON.iterations) ?? 1),
      seconds: Number(seconds),
      help: values.has(COMMON.help),
    };
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`${testcase.name}: ${error.message}`) : error;
  }
}

/** A row per option: how it is written, and what it does. */
export function describeOptions(options: Record<string, Option>): [string, string][] {
  return Object.entries(options).map(([name, option]) => {
    if (option.default === false) return [`-${option.flag}`, option.doc];
    const choices = option.choices ? `One of ${option.choices.join(', ')}. ` : '';
    return [`-${option.flag} ${name.toUpperCase()}`, `${option.doc} ${choices}Default: ${option.default}.`];
  });
}

export function usageOf(testcase: Testcase): string {
  const rows = [...describeOptions(testcase.options ?? {}), ...describeOptions(COMMON)];
  const width = Math.max(...rows.map(([usage]) => usage.length));
  return [
    `Usage: ${testcase.name} ${rows.map(([usage]) => `[${usage}]`).join(' ')}`,
    docOf(testcase),
    rows.map(([usage, doc]) => `  ${usage.padEnd(width)}  ${doc}`).join('\n'),
  ].join('\n\n');
}
