// The operations of a sequence, and how fast-check draws and shrinks them. Only a running test loads this file.
import {
  type Arbitrary,
  array,
  asyncProperty,
  boolean,
  check,
  constant,
  constantFrom,
  integer,
  nat,
  oneof,
  record,
} from 'fast-check';
import { type Kind, KINDS, ROW_CELLS } from './model.ts';

/** A range that starts in a mapping. The numbers wrap around, so an operation keeps a meaning as others are cut out. */
export interface Part {
  pick: number;
  skip: number;
  length: number;
}

export const REFUSALS = ['address space', 'unmappable file', 'vast mapping', 'vast growth', 'vast fork'] as const;

export type Operation =
  | { type: 'map'; kind: Kind; start: number; length: number; readOnly: boolean; noReserve: boolean; wide: boolean }
  | { type: 'protect'; part: Part; readOnly: boolean }
  | { type: 'unmap' | 'touch' | 'disinherit'; part: Part }
  | { type: 'resize'; part: Part; length: number }
  | { type: 'remap'; part: Part; start: number; growth: number; keep: boolean }
  | { type: 'refusal'; part: Part; cause: (typeof REFUSALS)[number] }
  | { type: 'allocate' | 'punch' | 'write' | 'truncate'; start: number; length: number }
  | { type: 'heap'; length: number }
  | { type: 'mode'; mode: number }
  | { type: 'fork' | 'exit' | 'exec' | 'remove' };

function operations(modes: readonly number[]): Arbitrary<Operation> {
  const [start, length] = [nat(ROW_CELLS[0] - 1), integer({ min: 1, max: 8 })];
  const part = record({ pick: nat(11), skip: nat(3), length });
  const rarely = nat(3).map((draw) => draw === 3);
  const kind = constantFrom<Kind>(...KINDS, 'private', 'used');
  const weighted: [number, Arbitrary<Operation>][] = [
    [12, record({ type: constant('map'), kind, start, length, readOnly: rarely, noReserve: rarely, wide: rarely })],
    [6, record({ type: constant('protect'), part, readOnly: boolean() })],
    [7, record({ type: constantFrom('unmap', 'touch', 'disinherit'), part })],
    [4, record({ type: constant('resize'), part, length })],
    [5, record({ type: constant('remap'), part, start, growth: integer({ min: -2, max: 3 }), keep: rarely })],
    [4, record({ type: constant('refusal'), part, cause: constantFrom(...REFUSALS) })],
    [4, record({ type: constantFrom('allocate', 'punch', 'write', 'truncate'), start, length })],
    [1, record({ type: constant('heap'), length: nat(8) })],
    [4, record({ type: constantFrom('fork', 'exit', 'remove') })],
    [1, record({ type: constant('exec') })],
    [modes.length > 1 ? 6 : 0, record({ type: constant('mode'), mode: constantFrom(...modes) })],
  ];
  return oneof(...weighted.map(([weight, arbitrary]) => ({ weight, arbitrary })));
}

export interface Campaign {
  seed: number;
  runs: number;
  /** The most operations in a sequence. */
  length: number;
  /** The modes that a sequence may switch between. */
  modes: readonly number[];
}

/** Tries sequences until one does not hold, and gives that one once nothing more can be cut from it. */
export async function search(
  { seed, runs, length, modes }: Campaign,
  holds: (sequence: Operation[]) => Promise<boolean>,
): Promise<{ shortest: Operation[]; run: number } | undefined> {
  const errors: unknown[] = [];
  // To fast-check an exception is a counterexample. Here it is a broken test, and ends the search.
  const property = asyncProperty(
    array(operations(modes), { maxLength: length, size: 'max' }),
    async (sequence) => errors.length > 0 || holds(sequence).catch((error: unknown) => errors.push(error) > 0),
  );
  // Each choice of modes gets sequences of its own.
  const ownSeed = seed ^ (modes.reduce((bits, mode) => bits | (1 << mode), 0) << 28);
  const { counterexample, numRuns } = await check(property, { seed: ownSeed, numRuns: runs, unbiased: true });
  if (errors.length > 0) throw errors[0];
  return counterexample ? { shortest: counterexample[0], run: numRuns } : undefined;
}
