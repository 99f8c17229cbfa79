import { BrokenError } from '../base/errors.ts';
import { quote } from '../base/units.ts';
import { type Op, Step } from './step.ts';
import { encodeText } from './wire.ts';

/** A value that the helper works out, made by `calc()`, `text()` or `output()`. */
export class Operand {
  /** @internal */
  readonly parts: (string | Op)[];

  /** @internal */
  constructor(parts: (string | Op)[]) {
    this.parts = parts;
  }
}

/** A number, constants by name (`'PROT_READ|PROT_WRITE'`), the value of an earlier step, or a `calc()`. */
export type Numeric = number | bigint | string | Step<unknown> | Operand;

/** The argument of a system call. Bytes and `text()` are passed by address. */
export type Argument = Numeric | Uint8Array;

export function toWord(argument: Argument): (string | Op)[] {
  if (argument instanceof Operand) return argument.parts;
  if (argument instanceof Step) return argument.ops.slice(-1);
  if (argument instanceof Uint8Array) return [encodeText(argument)];
  if (typeof argument !== 'string') return [`${BigInt(argument)}`];
  if (/^[\w|+*/-]+$/.test(argument)) return [argument];
  throw new BrokenError(`${quote(argument)} is not a list of constants; a path or other string goes in text()`);
}

/**
 * Arithmetic that the helper does within a request, on values that are not known before: calc`${mapping}+4096`.
 * It has `+`, `|`, `*` and `/`, taken strictly from left to right; add a negative number to subtract.
 * In a repeated call, `i` counts the rounds from 0.
 */
export function calc(literals: TemplateStringsArray, ...values: (number | bigint | Step<unknown>)[]): Operand {
  return new Operand(
    literals.flatMap((literal, at) => {
      const operators = literal.replaceAll(' ', '');
      return [...(operators ? toWord(operators) : []), ...(at < values.length ? toWord(values[at]!) : [])];
    }),
  );
}

/** A string for a system call, ended by a NUL. */
export function text(value: string): Operand {
  return new Operand([encodeText(value)]);
}

/** A zeroed buffer for a system call to fill. It comes back as the outcome's `data`, unless `discard` is set. */
export function output(bytes: number, discard = false): Operand {
  return new Operand([`${discard ? '_' : '>'}${BigInt(bytes)}`]);
}
