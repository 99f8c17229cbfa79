// LTP's runtest format: `tag command...` on each line.
import { split } from 'shlex';
import { UsageError } from '../base/errors.ts';
import { quote } from '../base/units.ts';
import { scanCommand } from './shell.ts';
import { collect, firstColumn, readBounded, type TextLine, textLines } from './text.ts';

/** The kernel's limit on one argument, which `sh -c` gets the command as. */
const MOST_COMMAND_BYTES = 128 * 1024 - 1;
const ASSIGNMENT = /^[A-Za-z_]\w*=/;

export interface Command {
  /** Verbatim, without a trailing comment. */
  command: string;
  /** Undefined where the command needs a shell: an operator, an expansion or an assignment. */
  words: string[] | undefined;
  /** The first word after any assignments, unquoted. */
  program: string;
}

export interface RuntestLine extends Command {
  tag: string;
  /** `file:line` */
  where: string;
}

export interface Runtest {
  lines: RuntestLine[];
  /** `file:line: cause`, for each line that is not in `lines`. */
  problems: string[];
}

function unquoted(rawWord: string): string {
  if (!/['"\\]/.test(rawWord)) return rawWord;
  try {
    return split(rawWord).join(' ');
  } catch {
    return rawWord; // quotes nested in a substitution, which only the shell can resolve
  }
}

export function parseCommand(text: string): Command {
  if (Buffer.byteLength(text) > MOST_COMMAND_BYTES) throw new UsageError('the command is longer than 128 KB');
  const { command, rawWords, plain } = scanCommand(text.trim());
  if (command === '') throw new UsageError('the command is empty');
  const first = Math.max(
    0,
    rawWords.findIndex((word) => !ASSIGNMENT.test(word)),
  );
  const words = plain && !ASSIGNMENT.test(command) ? rawWords.map(unquoted) : undefined;
  return { command, words, program: unquoted(rawWords[first] ?? '') };
}

function parseLine({ text, where }: TextLine): RuntestLine {
  const [tag, rest] = firstColumn(text);
  if (rest === '' || rest.startsWith('#')) throw new UsageError(`the tag ${quote(tag.slice(0, 80))} has no command`);
  return { tag, where, ...parseCommand(rest) };
}

/** Throws UsageError only where the bytes are no text, or past the limits. */
export function parseRuntest(bytes: Uint8Array, fileLabel: string): Runtest {
  const { entries, problems } = collect(textLines(bytes, fileLabel), parseLine);
  return { lines: entries, problems };
}

export function readRuntest(file: string): Runtest {
  return parseRuntest(readBounded(file), file);
}
