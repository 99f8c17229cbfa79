// Known failures: `tag kernels reason` on each line.
import { UsageError } from '../base/errors.ts';
import { compareRelease, releaseNumbers } from '../base/release.ts';
import { quote } from '../base/units.ts';
import { tagMatcher } from './filter.ts';
import { firstColumn, readEntries, type TextLine } from './text.ts';

/** The results of `compareRelease` that satisfy each operator. */
const ORDERS: Record<string, number[]> = { '<': [-1], '<=': [-1, 0], '=': [0], '>=': [0, 1], '>': [1] };
const BOUND = String.raw`(?:([<>]=?|=)\s*)?(\d+(?:\.\d+)*)`;
/** Spaces inside a range are allowed, so that its second half is never taken for the reason. */
const RANGE = new RegExp(String.raw`^(?:\*|${BOUND}(?:(?:\s*,\s*|\s+(?=[<>]))${BOUND})*)(?=$|\s+(?![\s,<>]))`);

interface Bound {
  operator: string;
  version: string;
}

interface Entry {
  matches: (tag: string) => boolean;
  bounds: Bound[];
  reason: string;
}

function within(release: string, bounds: Bound[]): boolean {
  return bounds.every(({ operator, version }) => ORDERS[operator]!.includes(compareRelease(release, version)));
}

/** If any release is in the range then its lowest is, and that lies at a bound or just after one. */
function isEmpty(bounds: Bound[]): boolean {
  const after = (version: string): string => version.replace(/\d+$/, String(releaseNumbers(version).at(-1)! + 1));
  return !['0', ...bounds.flatMap(({ version }) => [version, after(version)])].some((low) => within(low, bounds));
}

function parseLine({ text }: TextLine): Entry {
  const [tag, rest] = firstColumn(text);
  const range = RANGE.exec(rest)?.[0];
  if (range === undefined) {
    const found = rest === '' ? 'nothing' : quote(rest.slice(0, 40));
    throw new UsageError(`the tag takes a kernel range such as *, 6.1, <5.9 or >=6.1,<6.6 after it, not ${found}`);
  }
  const bounds = [...range.matchAll(new RegExp(BOUND, 'g'))].map(([, operator = '=', version = '']) => ({
    operator,
    version,
  }));
  if (isEmpty(bounds)) throw new UsageError(`no kernel meets all of ${range}; give each range a line of its own`);
  const reason = rest
    .slice(range.length)
    .trim()
    .replace(/^#+(\s+|$)/, '');
  if (reason === '') throw new UsageError('the reason is missing after the kernel range');
  return { matches: tagMatcher([tag]), bounds, reason };
}

/** The result gives the reason why a tag is known to fail on a kernel release, if it is. */
export function readKnownFailures(file: string): (tag: string, release: string) => string | undefined {
  const entries = readEntries(file, parseLine);
  return (tag, release) => entries.find(({ matches, bounds }) => matches(tag) && within(release, bounds))?.reason;
}
