// Finds the words of a shell line that are in command position, without running it.
import { type Command, type CommandArgument, forEachChild, parse, type SyntaxNode } from 'unbash';
import { UsageError } from '../base/errors.ts';
import { wrappedBy } from './wrappers.ts';

/** Of wrappers and scripts within each other, and of the values that are followed for one variable. */
const MOST = 100;
const VARIABLE = /^("?)\$(?:(\w+)|\{(\w+)\})\1$/;

class Search {
  readonly programs = new Set<string>();
  /** What the line itself has assigned, or loops over. */
  readonly #variables = new Map<string, string[]>();
  readonly #followed = new Set<string>();
  #functions = new Set<string>();

  script(text: string, depth: number): void {
    this.#visit(parse(text), depth);
  }

  #visit(node: SyntaxNode, depth: number): void {
    const outer = this.#functions;
    if (node.type === 'Subshell' || node.type === 'CommandExpansion') this.#functions = new Set(outer);
    if (node.type === 'Function') this.#functions.add(node.name.value);
    if (node.type === 'For') this.#assign(node.name.value, node.wordlist ?? []);
    if (node.type === 'Assignment' && node.value.type === 'Word') this.#assign(node.name, [node.value]);
    if (node.type === 'Command') this.#command(node, depth);
    forEachChild(node, (child) => this.#visit(child, depth));
    this.#functions = outer;
  }

  #assign(name: string, words: readonly CommandArgument[]): void {
    const values = words.slice(0, MOST).flatMap((word) => this.#readings(word).map((fields) => fields.join(' ')));
    this.#variables.set(name, values.slice(0, MOST));
  }

  /** The fields that a word may turn into. */
  #readings(word: CommandArgument): string[][] {
    const [, quoted, bare, braced] = VARIABLE.exec(word.text) ?? [];
    const values = this.#variables.get(bare ?? braced ?? '');
    if (!values?.length) return [[word.type === 'Word' ? word.value : word.text]];
    return values.map((value) => (quoted ? [value] : (value.match(/\S+/g) ?? [])));
  }

  #command({ name, args, redirects }: Command, depth: number): void {
    if (!name || this.#functions.has(name.value)) return;
    const input = redirects.flatMap((redirect) => {
      if (redirect.type === 'HereDoc') return redirect.body.text;
      return redirect.type === 'HereString' ? (redirect.target?.value ?? []) : [];
    });
    const readings = [name, ...args].map((word) => this.#readings(word));
    const turns = readings.reduce((most, { length }) => Math.max(most, length), 0);
    for (let turn = 0; turn < turns; turn++) {
      const words = readings.flatMap((choices) => choices[turn % choices.length]!);
      this.#program(words, input.at(-1) ?? '', depth);
    }
  }

  #program([program, ...args]: string[], input: string, depth: number): void {
    if (program === undefined) return;
    if (depth > MOST) throw new UsageError(`the command has more than ${MOST} commands within each other`);
    this.programs.add(program);
    for (const wrapped of wrappedBy(program, args)) {
      const inner = wrapped === 'input' ? { script: input } : wrapped;
      const key = JSON.stringify([inner, input]);
      // A script in a variable may evaluate itself.
      if (this.#followed.has(key)) continue;
      this.#followed.add(key);
      if ('script' in inner) this.script(inner.script, depth + 1);
      else this.#program(inner.words, input, depth + 1);
    }
  }
}

/** Each once, unquoted. Calls of the line's own functions are left out. */
export function programsOf(command: string): string[] {
  const search = new Search();
  search.script(command, 0);
  return [...search.programs];
}
