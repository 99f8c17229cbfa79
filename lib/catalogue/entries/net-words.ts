// The vocabulary of the entries of /proc/sys/net.
import { anywhere, flag, INT_MAX, integer, inVm, range, setting } from '../define.ts';
import type { IntegerShape, Shape, Trial, Tunable } from '../types.ts';

type Entry = Omit<Tunable, 'name'>;
type Extra = Partial<Entry>;

/** Bounds that came late. Where stable series took them at some point, `before` is a series that began with them. */
export function boundedSince(before: string, shape: IntegerShape): IntegerShape {
  return { ...shape, formerly: { before, min: BigInt(-INT_MAX - 1), max: BigInt(INT_MAX) } };
}

/** Linux 5.13 shrank many ints to a byte. */
export const byte = boundedSince('5.13', range(0, 255));
export const lateFlag = boundedSince('6.1', flag);

/** Good values for a number of which the kernel bounds neither end. */
function samplesFor(shape: Shape): number[] | undefined {
  return shape.type === 'integer' && shape.min === undefined ? [0, 1, 2] : undefined;
}

/** A setting that each network namespace has a copy of. It is tried in a fresh one, and so on any target. */
export function own(shape: Shape, initial: number | string | undefined, doc: string, extra: Extra = {}): Entry {
  const start = initial === undefined ? {} : { initial: `${initial}` };
  return setting(shape, doc, { namespace: 'net', trial: anywhere(samplesFor(shape)), ...start, ...extra });
}

export function globalBefore(release: string, entry: Entry): Entry {
  return { ...entry, globalBefore: release, doc: `${entry.doc} Global before Linux ${release}.` };
}

/** A setting that holds for every namespace. */
export function shared(shape: Shape, doc: string, extra: Extra = {}): Entry {
  return setting(shape, doc, { trial: inVm(samplesFor(shape)), ...extra });
}

/** The kernel keeps these as ticks in an int, which the longest spans do not fit. */
export const inSeconds = (where: Trial['where'] = 'anywhere'): Trial => ({
  ...anywhere([1, 86_400], [INT_MAX]),
  where,
});

/** Whole ticks at every usual tick rate. Other values read back rounded up. */
const IN_TICKS: Trial = { ...anywhere([100, 60_000]), gentle: true };

export function seconds(initial: number | undefined, doc: string, extra: Extra = {}): Entry {
  return own(integer, initial, doc, { trial: inSeconds(), ...extra });
}

/** Milliseconds or hundredths of a second. */
export function ticks(initial: number | undefined, doc: string, extra: Extra = {}): Entry {
  return own(integer, initial, doc, { trial: IN_TICKS, ...extra });
}

export const untried = { trial: undefined };
