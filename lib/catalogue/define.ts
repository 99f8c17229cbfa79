// The vocabulary of the data files.
import type { BytesShape, IntegerShape, Kind, Shape, Trial, Tunable } from './types.ts';

type Entry = Omit<Tunable, 'name'>;
type Extra = Omit<Entry, 'kind' | 'shape' | 'doc'>;

const ofKind =
  (kind: Kind) =>
  (shape: Shape, doc: string, extra: Extra = {}): Entry => ({ kind, shape, doc, ...extra });

export const setting = ofKind('setting');
export const trigger = ofKind('trigger');
export const oneWay = ofKind('one-way');
export const status = ofKind('status');

/** Names the entries under `prefix`. `shared` holds what they have in common. */
export function group(prefix: string, shared: Extra = {}): (entries: Record<string, Entry>) => Tunable[] {
  return (entries) =>
    Object.entries(entries).map(([name, entry]) => {
      const config = [...(shared.config ?? []), ...(entry.config ?? [])];
      return { name: `${prefix}.${name}`, ...shared, ...entry, ...(config.length > 0 && { config }) };
    });
}

export const INT_MAX = 2 ** 31 - 1;

export const integer: IntegerShape = { type: 'integer' };
export const list: Shape = { type: 'list' };
export const string = (maxLength?: number): Shape => ({ type: 'string', maxLength });
export const oneOf = (...words: string[]): Shape => ({ type: 'string', words });
export const choice = (...choices: string[]): Shape => ({ type: 'choice', choices });
export const bytesOr = (unlimited: BytesShape['unlimited']): Shape => ({ type: 'bytes', unlimited });
export const atLeast = (min: number): IntegerShape => ({ type: 'integer', min: BigInt(min) });
export const range = (min: number, max: number | bigint): IntegerShape => ({ ...atLeast(min), max: BigInt(max) });
export const unsigned = atLeast(0);
export const uint: IntegerShape = { ...unsigned, storage: 'unsigned int' };
export const ulong: IntegerShape = { ...unsigned, storage: 'unsigned long' };
export const flag = range(0, 1);
/** The two ways in which sysfs shows a bool. */
export const zeroOrOne: Shape = { type: 'string', words: ['0', '1'], synonyms: { y: '1', n: '0', on: '1', off: '0' } };
export const trueOrFalse: Shape = { type: 'string', words: ['false', 'true'], synonyms: { 0: 'false', 1: 'true' } };

const trialIn =
  (where: Trial['where']) =>
  (accepts?: (number | bigint)[], refuses?: number[]): Trial => ({
    where,
    accepts: accepts?.map(BigInt),
    refuses: refuses?.map(BigInt),
  });

export const anywhere = trialIn('anywhere');
export const inVm = trialIn('vm');

/** For a tunable that some value within its bounds would wreck, if only by a timer that it arms. */
export const only = (accepts: number[], refuses?: number[]): Trial => ({ ...inVm(accepts, refuses), gentle: true });

/** For a tunable whose every change is costly (it patches kernel code, restarts threads) or cannot be undone exactly. */
export const refusalsOnly = only([]);

/** For a switch that the kernel does not bound: any number but 0 means on. */
export const offAndOn = inVm([0, 1]);
