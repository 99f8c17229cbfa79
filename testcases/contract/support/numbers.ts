// What a number, a list of numbers and a size promise about writes.
import { LIMITS, trialValues } from '../../../lib/catalogue/trials.ts';
import type { BytesShape, IntegerShape, ListShape } from '../../../lib/catalogue/types.ts';
import { storedAs } from '../../../lib/catalogue/values.ts';
import type { Subject } from './subject.ts';
import { type Clause, either, ignored, line, refused, taken, type Write } from './writes.ts';

/** No parser of integers takes these. The last fits no C type. */
const JUNK = ['junk', '1x', '', '-', '1.5', '9'.repeat(25)];

const stored = ({ tunable, kernel }: Subject, value: bigint | number | string): string =>
  storedAs(tunable, `${value}`, BigInt(kernel.pageBytes));

const good = (subject: Subject, value: bigint | number | string): Write => taken(line(value), stored(subject, value));

/** /proc/sys reads a number as C does. Files of sysfs and of cgroups each choose their own parser. */
function spellings(subject: Subject, values: bigint[]): Write[] {
  const [low = 0n, high = low] = [values[0], values.at(-1)];
  const spelt = (text: string, value: bigint, isSure = subject.isSysctl): Write =>
    (isSure ? taken : either)(text, stored(subject, value));
  return [
    spelt(`0x${high.toString(16)}\n`, high),
    spelt(`${low}`, low, true),
    // The parser's buffer is too short for a long in octal.
    ...(subject.isSysctl ? [spelt(`0${high.toString(8)}\n`, high, high < 2n ** 32n), refused('08\n')] : []),
    spelt(` \t${low} \t\n`, low),
    spelt(`+${high}\n`, high, false),
    { ...spelt(`${low} ${high}\n`, low, false), partly: true },
  ];
}

function roundings(subject: Subject): Clause[] {
  const { tunable, kernel } = subject;
  const sizes = [kernel.pageBytes + 1, 1, 3 * kernel.pageBytes, 8 * kernel.pageBytes - 1];
  if (!tunable.rounding) return [];
  return [{ must: `round ${tunable.rounding}`, writes: sizes.map((size) => good(subject, size)) }];
}

/** Each way to be out of range has a check of its own, as each goes wrong in another part of a handler. */
function refusals(bad: bigint[], { storage = 'int' }: IntegerShape): Clause[] {
  const { min, max } = LIMITS[storage];
  const ways = [
    { must: 'refuse values out of range and keep its own', values: bad.filter((it) => it >= min && it <= max) },
    { must: `refuse a number too large for its ${storage}`, values: bad.filter((value) => value > max) },
    { must: `refuse a number too negative for its ${storage}`, values: bad.filter((value) => value < min) },
  ];
  return ways.map(({ must, values }) => ({ must, writes: values.map((value) => refused(line(value))) }));
}

export function integerClauses(subject: Subject, shape: IntegerShape): Clause[] {
  const { tunable, kernel, held, heedsOffsets } = subject;
  const values = trialValues(tunable, kernel);
  const plain = values.good.filter((value) => value >= 0n && stored(subject, value) === `${value}`);
  const other = plain.find((value) => `${value}` !== held);
  // Of a pair, the one that is not in force reads 0, which it need not take.
  const isWritten = values.good.length > 0 && !(tunable.counterpart && held === '0');
  const aside = heedsOffsets && other !== undefined ? [ignored(line(other), 1), ignored('')] : [];
  const junks = JUNK.filter((junk) => junk || !shape.takesBlank);
  return [
    { must: 'ignore a write of nothing, and one that does not start the file', writes: aside },
    { must: 'refuse junk and keep its value', writes: junks.map((junk) => refused(line(junk))) },
    ...refusals(values.bad, shape),
    { must: 'accept values in range', writes: values.good.map((value) => good(subject, value)) },
    {
      must: 'keep whatever extreme value it accepts',
      writes: values.open.map((value) => either(line(value), stored(subject, value))),
    },
    { must: 'understand other spellings of a number', writes: plain.length > 0 ? spellings(subject, plain) : [] },
    ...roundings(subject),
    { must: 'take back the value that it had', writes: isWritten ? [taken(line(held), held)] : [] },
  ];
}

export function listClauses({ tunable, held, heedsOffsets }: Subject, shape: ListShape): Clause[] {
  const { refuses = {}, storage = 'int' } = shape;
  const own = held.split('\t').map(BigInt);
  const moved = tunable.trial?.accepts ?? own.map((value) => (value > 100n ? value - 1n : value + 1n));
  const list = (fields: (bigint | string)[], gap = ' '): string => line(fields.join(gap));
  const reset = taken(list(own, '\t'), held);
  const spoilt = (fields: bigint[], at: number, bad: bigint | string): Write[] => [
    refused(list([...fields.slice(0, at), bad, ...fields.slice(at + 1)])),
    reset,
  ];
  const everyBad = own.flatMap((_, at) =>
    ['junk', LIMITS[storage].max + 1n, ...(refuses[at] ?? [])].map((bad) => [at, bad] as const),
  );
  const short = own.slice(1).flatMap((_, at) => {
    const start = moved.slice(0, at + 1);
    return [taken(list(start), [...start, ...own.slice(at + 1)].join('\t')), reset];
  });
  return [
    {
      must: 'ignore a write of nothing, and one that does not start the file',
      writes: heedsOffsets ? [ignored(list(moved), 1), ignored('')] : [],
    },
    {
      must: 'refuse junk and keep its value',
      writes: [...JUNK.map((junk) => refused(line(junk))), ...everyBad.flatMap(([at, bad]) => spoilt(own, at, bad))],
    },
    { must: 'accept values in range', writes: [taken(list(moved, ' \t '), moved.join('\t')), reset] },
    { must: 'keep the fields that a short list leaves out', writes: short },
    {
      must: 'take no more than its own fields of a long list',
      writes: [{ ...either(list([...moved, 1n]), moved.join('\t')), partly: true }, reset],
    },
    { must: 'keep all its fields when it refuses one', writes: spoilt(moved, own.length - 1, 'junk') },
  ];
}

export function bytesClauses(subject: Subject, { unlimited }: BytesShape): Clause[] {
  const sizes = [0, subject.kernel.pageBytes, '64M', '5G', '7E', unlimited];
  const junk = ['junk', '1x', '1.5G', unlimited === 'max' ? '-1' : 'max'];
  // Where these are accepted, they can only mean no limit.
  const huge = [2n ** 63n, 2n ** 64n, 2n ** 64n + 2n ** 30n, '16E'];
  return [
    { must: 'refuse junk and keep its value', writes: junk.map((text) => refused(line(text))) },
    { must: `accept sizes, and ${unlimited} for no limit`, writes: sizes.map((size) => good(subject, size)) },
    { must: 'take no text without digits for a size', writes: ['', 'G'].map((text) => ignored(line(text))) },
    { must: 'not let a huge size wrap around', writes: huge.map((size) => either(line(size), stored(subject, size))) },
    ...roundings(subject),
  ];
}
