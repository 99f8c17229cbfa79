// What a catalogue entry promises about writes, as plain data.
import { VERIFIED, type Tunable } from '../../../lib/catalogue/index.ts';
import { boundsAreCertain, JUNK, type Kernel, trialValues } from '../../../lib/catalogue/trials.ts';
import type { BytesShape } from '../../../lib/catalogue/types.ts';
import { storedAs } from '../../../lib/catalogue/values.ts';

export interface Write {
  text: string;
  /** What the file reads afterwards. Absent for a write that must be refused. */
  becomes?: string;
}

export interface Clause {
  name: string;
  writes: Write[];
  /** Why a kernel that does otherwise may still be right. */
  doubt?: string;
}

const taken = (value: bigint | string): Write => ({ text: `${value}`, becomes: `${value}` });
const refused = (value: bigint | string): Write => ({ text: `${value}` });

function stringClauses(name: string, maxLength: number): Clause[] {
  const longest = 'x'.repeat(maxLength);
  return [
    { name: `${name} must hold ${maxLength} bytes`, writes: [taken(longest)] },
    { name: `${name} must cut a longer text`, writes: [taken('short'), { text: `${longest}y`, becomes: longest }] },
  ];
}

function numberClauses(tunable: Tunable, kernel: Kernel, held: string): Clause[] {
  const { name, shape } = tunable;
  const { good, bad } = trialValues(tunable, kernel);
  return [
    { name: `${name} must refuse junk and keep its value`, writes: JUNK.map(refused) },
    { name: `${name} must refuse values out of range and keep its own`, writes: bad.map(refused) },
    { name: `${name} must accept values in range`, writes: (shape.type === 'list' ? [held] : good).map(taken) },
  ];
}

function choiceClauses(name: string, choices: string[]): Clause[] {
  const nearly = [`${choices[0]}x`, `[${choices[0]}]`];
  return [
    { name: `${name} must refuse junk and keep its value`, writes: ['junk', ...nearly].map(refused) },
    { name: `${name} must accept each of its choices`, writes: choices.map(taken) },
  ];
}

/** A value that is accepted, and then reads as the entry says. */
function stored(tunable: Tunable, kernel: Kernel): (value: number | string) => Write {
  return (value) => ({ text: `${value}`, becomes: storedAs(tunable, `${value}`, BigInt(kernel.pageBytes)) });
}

function bytesClauses(tunable: Tunable, { unlimited }: BytesShape, kernel: Kernel): Clause[] {
  const { name } = tunable;
  // The kernel's memparse() lets a number of any length wrap around, so the longest junk is left out.
  const junk = ['junk', '1x', unlimited === 'max' ? '-1' : 'max'];
  return [
    { name: `${name} must refuse junk and keep its value`, writes: junk.map(refused) },
    {
      name: `${name} must accept sizes, and ${unlimited} for no limit`,
      writes: [0, kernel.pageBytes, '64M', '5G', unlimited].map(stored(tunable, kernel)),
    },
  ];
}

function roundingClauses(tunable: Tunable, kernel: Kernel): Clause[] {
  const { name, rounding } = tunable;
  const page = kernel.pageBytes;
  const writes = [page + 1, 1, 3 * page, 8 * page - 1].map(stored(tunable, kernel));
  return rounding ? [{ name: `${name} must round ${rounding}`, writes }] : [];
}

function shapeClauses(tunable: Tunable, kernel: Kernel, held: string): Clause[] {
  const { name, shape } = tunable;
  if (shape.type === 'string') return stringClauses(name, shape.maxLength ?? 1);
  if (shape.type === 'choice') return choiceClauses(name, shape.choices);
  return shape.type === 'bytes' ? bytesClauses(tunable, shape, kernel) : numberClauses(tunable, kernel, held);
}

/** `held` is the text that the tunable has now. */
export function clausesOf(tunable: Tunable, kernel: Kernel, held: string): Clause[] {
  const clauses = [...shapeClauses(tunable, kernel, held), ...roundingClauses(tunable, kernel)];
  const doubt = boundsAreCertain(tunable, kernel.release)
    ? undefined
    : `the catalogue follows Linux ${VERIFIED.from} to ${VERIFIED.to}, and ${kernel.release} may differ on purpose`;
  return clauses.filter(({ writes }) => writes.length > 0).map((clause) => ({ ...clause, doubt }));
}
