// What a string and a choice of words promise about writes.
import type { StringShape } from '../../../lib/catalogue/types.ts';
import type { Subject } from './subject.ts';
import { type Clause, ignored, line, refused, taken, type Write } from './writes.ts';

const at = (offset: number, write: Write): Write => ({ ...write, offset });

/** Each choice follows each other one, since a handler may have a flag for each to clear. */
const everyChange = (choices: string[]): string[] =>
  choices.flatMap((from, at) => [from, ...choices.slice(at + 1).flatMap((to) => [to, from])]);

export function choiceClauses(choices: string[]): Clause[] {
  const [first = ''] = choices;
  const nearly = ['junk', `${first}x`, first.slice(0, -1), `[${first}]`, choices.join(' '), ''];
  return [
    { must: 'refuse junk and keep its value', writes: nearly.map((text) => refused(line(text))) },
    { must: 'accept each of its choices', writes: everyChange(choices).map((choice) => taken(line(choice), choice)) },
    {
      must: 'not mind whether a newline ends a choice',
      writes: [...choices.map((choice) => taken(choice, choice)), refused(`${first}x`), refused(first.slice(0, -1))],
    },
  ];
}

/** The parser of a bool looks only at the start of a text, so junk is what starts like no answer. */
function switchClauses(words: string[], synonyms: Record<string, string>): Clause[] {
  const spellings = Object.entries(synonyms).map(([text, word]) => taken(line(text), word));
  return [
    { must: 'refuse junk and keep its value', writes: ['junk', '2', '-1', 'o', ''].map((text) => refused(line(text))) },
    { must: 'accept each of its choices', writes: everyChange(words).map((word) => taken(line(word), word)) },
    {
      must: 'understand other spellings of on and off',
      writes: [...words.map((word) => taken(word, word)), ...spellings],
    },
  ];
}

export function stringClauses({ heedsOffsets }: Subject, { maxLength = 1, words, synonyms }: StringShape): Clause[] {
  if (words) return synonyms ? switchClauses(words, synonyms) : choiceClauses(words);
  const longest = 'x'.repeat(maxLength);
  const pieces = [
    taken('one', 'one'),
    at(3, taken('-two', 'one-two')),
    at(4, taken('2\n', 'one-2')),
    ignored('far', 9),
    ignored(''),
    at(5, taken(longest, `one-2${longest}`.slice(0, maxLength))),
  ];
  return [
    { must: `hold ${maxLength} bytes`, writes: [taken(line(longest), longest)] },
    { must: 'cut a longer text', writes: [taken('short\n', 'short'), taken(line(`${longest}y`), longest)] },
    {
      must: 'keep a text as it is, up to its first newline or NUL',
      writes: [taken(' a\tb \n', ' a\tb '), taken('c\nd\n', 'c'), taken('e\0f', 'e'), taken('\n', '')],
    },
    { must: 'join a text that is written in pieces', writes: heedsOffsets ? pieces : [] },
  ];
}
