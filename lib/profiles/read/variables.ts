// tuned's `${name}` and `${f:function:argument}`. Nothing here runs a program or looks at a machine.
import { UsageError } from '../../base/errors.ts';
import { MOST_LINE_BYTES } from './reading.ts';

export interface Expansion {
  text: string;
  /** Why the text is not final. */
  unknown?: string;
}

const ofInteger =
  (convert: (value: bigint) => bigint) =>
  ([text = '']: string[]): string | undefined =>
    /^\s*\d+\s*$/.test(text) ? `${convert(BigInt(text))}` : undefined;

/** The functions that depend on their arguments alone. Python rounds a half to the even side. */
const FUNCTIONS = new Map<string, (args: string[]) => string | undefined>([
  ['strip', (args) => args.join('').trim()],
  ['kb2s', ofInteger((kilobytes) => kilobytes * 2n)],
  ['s2kb', ofInteger((sectors) => sectors / 2n + (sectors % 4n === 3n ? 1n : 0n))],
]);

const RUNS_A_PROGRAM = ['exec', 'virt_check', 'check_net_queue_count', 'lscpu_check', 'package2cpus'];

const VARIABLE = /(?<!\\)\$\{(\w+)\}/g;
const INNERMOST_CALL = /(?<!\\)\$\{f:([^{}]*)\}/;

function whyNot(name: string): string {
  const cause = RUNS_A_PROGRAM.includes(name) ? 'would run a program' : 'is left to tuned on the machine itself';
  return `\${f:${name}} ${cause}, and is never evaluated`;
}

export class Variables {
  readonly #values = new Map<string, Expansion>();
  /** Why a variable that is not defined here may yet be on a real machine. */
  gap?: string;

  define(name: string, value: string): void {
    this.#values.set(name, this.expand(value));
  }

  /** A variable that is not defined stays as it is, as in tuned. */
  expand(source: string): Expansion {
    let unknown: string | undefined;
    let text = source.replace(VARIABLE, (whole, name: string) => {
      const value = this.#values.get(name);
      unknown ??= value ? value.unknown : this.gap && `${whole} is not defined: ${this.gap}`;
      return value && !value.unknown ? value.text : whole;
    });
    if (Buffer.byteLength(text) > MOST_LINE_BYTES)
      throw new UsageError('with its variables, the value is longer than the limit of 4,000 bytes');

    for (let call; !unknown && (call = INNERMOST_CALL.exec(text));) {
      const [name = '', ...args] = call[1]!.split(/(?<!\\):/).map((part) => part.replaceAll('\\:', ':'));
      const result = FUNCTIONS.get(name)?.(args);
      if (result === undefined) unknown = whyNot(name);
      else text = text.slice(0, call.index) + result + text.slice(call.index + call[0].length);
    }
    const [, stuck] = /(?<!\\)\$\{f:(\w*)/.exec(text) ?? [];
    unknown ??= stuck === undefined ? undefined : whyNot(stuck);
    return unknown ? { text: source, unknown } : { text: text.replaceAll('\\${', '${') };
  }
}
