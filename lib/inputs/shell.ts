// Just enough of the shell's grammar to tell where a command ends and whether it needs a shell.
import { UsageError } from '../base/errors.ts';

export interface Scan {
  /** Without its trailing comment. */
  command: string;
  /** As written, quotes and all. Operators are left out. */
  rawWords: string[];
  /** No operator and no expansion. */
  plain: boolean;
}

const CLOSERS = { "'": "'", '"': '"', '`': '`', '$(': ')', '(': ')', '${': '}' };
type Opener = keyof typeof CLOSERS;

const UNCLOSED: Partial<Record<Opener, string>> = { "'": "quote (')", '"': 'quote (")', '`': 'backquote (`)' };
const OPERATORS = ';&|<>()\n';
const EXPANSIONS = '$`*?[~{';

function openerAt(text: string, at: number, inside: Opener | undefined): Opener | undefined {
  if (inside === '`') return undefined;
  const pair = text.slice(at, at + 2);
  if (pair === '$(' || pair === '${') return pair;
  const char = text[at];
  if (char === '`') return char;
  if (inside === '"') return undefined;
  if (char === '(') return inside === '$(' || inside === '(' ? char : undefined;
  return char === '"' || char === "'" ? char : undefined;
}

/** Returns the position after the word that starts at `start`, and whether the shell would expand it. */
function scanWord(text: string, start: number): { end: number; expands: boolean } {
  const open: Opener[] = [];
  let expands = false;
  let at = start;
  for (; at < text.length; at++) {
    const char = text[at]!;
    const inside = open.at(-1);
    if (inside && char === CLOSERS[inside]) open.pop();
    else if (inside === "'") continue;
    else if (char === '\\') {
      if (++at === text.length) throw new UsageError('the line ends in a backslash, but a command cannot continue');
      expands ||= inside === '"' && '$`\n'.includes(text[at]!); // escapes that only a real shell gets right
    } else if (!inside && ` \t${OPERATORS}`.includes(char)) break;
    else if (!inside && char === '\u00a0') throw new UsageError('a no-break space (U+00A0): type a plain space');
    else {
      expands ||= (inside ? '$`' : EXPANSIONS).includes(char);
      const opener = openerAt(text, at, inside);
      if (!opener) continue;
      open.push(opener);
      at += opener.length - 1;
    }
  }
  const unclosed = open.at(-1);
  if (unclosed) throw new UsageError(`unclosed ${UNCLOSED[unclosed] ?? unclosed}`);
  return { end: at, expands };
}

export function scanCommand(text: string): Scan {
  const rawWords = [];
  let plain = true;
  let length = 0;
  for (let at = 0; at < text.length;) {
    const char = text[at]!;
    if (char === ' ' || char === '\t') at++;
    else if (char === '#') {
      at = text.indexOf('\n', at);
      if (at < 0) break;
    } else if (OPERATORS.includes(char)) {
      plain = false;
      length = ++at;
    } else {
      const { end, expands } = scanWord(text, at);
      rawWords.push(text.slice(at, end));
      plain &&= !expands;
      length = at = end;
    }
  }
  return { command: text.slice(0, length), rawWords, plain };
}
