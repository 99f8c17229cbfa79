// What the contract testcase writes. `coverage` and the reference ask here too, so they claim no more than it tries.
import { compareRelease } from '../base/release.ts';
import { VERIFIED } from './index.ts';
import type { Bounds, IntegerShape, Storage, Tunable } from './types.ts';

/** What decides a tunable's bounds. */
export interface Kernel {
  release: string;
  pageBytes: number;
  /** The size of a transparent huge page, if it has those. */
  hugeBytes?: number;
  /** Only such a machine gets the far ends of a C type. */
  disposable: boolean;
}

export interface TrialValues {
  good: bigint[];
  bad: bigint[];
  /** Nothing says whether the kernel takes these. If it does, it must keep them. */
  open: bigint[];
}

export const LIMITS: Record<Storage, Required<Bounds>> = {
  int: { min: -(2n ** 31n), max: 2n ** 31n - 1n },
  'unsigned int': { min: 0n, max: 2n ** 32n - 1n },
  'unsigned long': { min: 0n, max: 2n ** 64n - 1n },
  // Whatever the parser can read, and is not 0, is stored as 1.
  bool: { min: 1n - 2n ** 64n, max: 2n ** 64n - 1n },
};

/** What turns negative in an int, and in a long. */
const SIGN_BITS = [2n ** 31n, 2n ** 63n];

/** A range up to this wide is a set of modes, and each is tried. */
const FEW = 4n;

/** Where a namespace has no copy of its own yet, a trial changes the whole machine, and so takes a VM. */
export function onRelease(tunable: Tunable, release: string): Tunable {
  const { globalBefore, trial } = tunable;
  if (globalBefore === undefined || compareRelease(release, globalBefore) >= 0) return tunable;
  return { ...tunable, namespace: undefined, trial: trial && { ...trial, where: 'vm' } };
}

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

/** The bounds that this kernel may have. A vendor may have backported the new ones, so an old kernel may keep to either. */
function possibleBounds(shape: IntegerShape, { release, pageBytes, hugeBytes }: Kernel): Bounds[] {
  const max = shape.belowHugePage && hugeBytes ? BigInt(hugeBytes / pageBytes - 1) : shape.max;
  const current = { min: shape.minPages ? BigInt(shape.minPages * pageBytes) : shape.min, max };
  return shape.formerly && compareRelease(release, shape.formerly.before) < 0 ? [current, shape.formerly] : [current];
}

function edges(min: bigint | undefined, max: bigint | undefined): bigint[] {
  if (min === undefined || max === undefined || max - min > FEW) return [min, max].filter((edge) => edge !== undefined);
  return Array.from({ length: Number(max - min) + 1 }, (_, index) => min + BigInt(index));
}

/** Numbers that come out as `value` where a handler cuts them to a narrower type, or loses their sign. */
function lookalikes(value: bigint): bigint[] {
  return [value + 2n ** 8n, value + 2n ** 32n, value - 2n ** 32n, value + 2n ** 64n, -value];
}

/** Good values lie within all the bounds that this kernel may have, and bad ones outside them all. */
export function trialValues({ shape, trial }: Tunable, kernel: Kernel): TrialValues {
  if (shape.type !== 'integer') return { good: [], bad: [], open: [] };
  const type = LIMITS[shape.storage ?? 'int'];
  const stated = possibleBounds(shape, kernel);
  const mins = stated.map(({ min }) => min ?? type.min);
  const maxes = stated.map(({ max }) => max ?? type.max);
  const isBad = (value: bigint): boolean =>
    value < least(mins) || value > most(maxes) || (trial?.refuses ?? []).includes(value);

  const isStated = (end: keyof Bounds): boolean => kernel.disposable || stated.some((it) => it[end] !== undefined);
  const good =
    trial?.accepts ?? edges(isStated('min') ? most(mins) : undefined, isStated('max') ? least(maxes) : undefined);
  const near = [...mins.map((min) => min - 1n), ...maxes.map((max) => max + 1n), ...(trial?.refuses ?? [])];
  const ends = [...mins, ...maxes, type.max, type.max + 1n, ...SIGN_BITS];
  const sample = good.find((value) => value > 0n && value < 2n ** 31n - 1n) ?? most([...mins, 1n]);
  const others = [...new Set([...near, ...ends, ...lookalikes(sample)])].filter((value) => !good.includes(value));
  return {
    good,
    bad: others.filter(isBad),
    open: kernel.disposable && !trial?.gentle ? others.filter((value) => !isBad(value)) : [],
  };
}
