// What a string and a choice of words promise about writes.
import type { StringShape } from '../../../lib/catalogue/types.ts';
import type { Subject } from './subject.ts';
import { type Clause, ignored, line, refused, taken, type Write } from './writes.ts';

const at = (offset: number, write: Write): Write => ({ ...write, offset });

export function choiceClauses(choices: string[]): Clause[] {
  const [first = ''] = choices;
  const nearly = ['junk', `${first}x`, first.slice(0, -1), `[${first}]`, choices.join(' '), ''];
  return [
    { must: 'refuse junk and keep its value', writes: nearly.map((text) => refused(line(text))) },
    { must: 'accept each of its choices', writes: choices.map((choice) => taken(line(choice), choice)) },
    { must: 'not mind whether a newline ends a choice', writes: [taken(first, first), refused(`${first}x`)] },
  ];
}

export function stringClauses({ heedsOffsets }: Subject, { maxLength = 1, words }: StringShape): Clause[] {
  if (words) return choiceClauses(words);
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
