// What the contract testcase writes. `coverage` and the reference ask here too, so they claim no more than it tries.
import { compareRelease } from '../base/release.ts';
import { VERIFIED } from './index.ts';
import type { Bounds, IntegerShape, Tunable } from './types.ts';

/** What decides a tunable's bounds. */
export interface Kernel {
  release: string;
  pageBytes: number;
}

export interface TrialValues {
  good: bigint[];
  bad: bigint[];
}

/** No numeric tunable takes these: a word, a number with a tail, and one that fits no C type. */
export const JUNK = ['junk', '1x', '9'.repeat(25)];

/** A range up to this wide is a set of modes, and each is tried. */
const FEW = 4n;

export function isTried({ trial }: Tunable, inVm: boolean): boolean {
  return trial !== undefined && (inVm || trial.where === 'anywhere');
}

/** Whether a kernel that keeps to other bounds is wrong, and not just older or newer than the catalogue. */
export function boundsAreCertain(tunable: Tunable, release: string): boolean {
  if (compareRelease(release, VERIFIED.from) < 0) return false;
  return tunable.promised === true || compareRelease(release, VERIFIED.to) <= 0;
}

const least = (values: bigint[]): bigint => values.reduce((a, b) => (a < b ? a : b));
const most = (values: bigint[]): bigint => values.reduce((a, b) => (a > b ? a : b));

/** A vendor may have backported the new bounds, so an old kernel may keep to either. */
function possibleBounds(shape: IntegerShape, { release, pageBytes }: Kernel): Bounds[] {
  const current = { min: shape.minPages ? BigInt(shape.minPages * pageBytes) : shape.min, max: shape.max };
  return shape.formerly && compareRelease(release, shape.formerly.before) < 0 ? [current, shape.formerly] : [current];
}

function edges(min: bigint | undefined, max: bigint | undefined): bigint[] {
  if (min === undefined || max === undefined || max - min > FEW) return [min, max].filter((edge) => edge !== undefined);
  return Array.from({ length: Number(max - min) + 1 }, (_, index) => min + BigInt(index));
}

/** Good values lie within all the bounds that this kernel may have, and bad ones outside them all. */
export function trialValues({ shape, trial }: Tunable, kernel: Kernel): TrialValues {
  if (shape.type !== 'integer') return { good: [], bad: [] };
  const possible = possibleBounds(shape, kernel);
  const mins = possible.flatMap(({ min }) => min ?? []);
  const maxes = possible.flatMap(({ max }) => max ?? []);
  return {
    good:
      trial?.accepts ?? edges(mins.length > 0 ? most(mins) : undefined, maxes.length > 0 ? least(maxes) : undefined),
    bad: [
      ...(mins.length === possible.length ? [least(mins) - 1n] : []),
      ...(maxes.length === possible.length ? [most(maxes) + 1n] : []),
      ...(trial?.refuses ?? []),
    ],
  };
}
