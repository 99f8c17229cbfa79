// What a catalogue entry promises about writes, as plain data.
import { VERIFIED, type Tunable } from '../../../lib/catalogue/index.ts';
import { boundsAreCertain, JUNK, type Kernel, trialValues } from '../../../lib/catalogue/trials.ts';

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

/** `held` is the text that the tunable has now. */
export function clausesOf(tunable: Tunable, kernel: Kernel, held: string): Clause[] {
  const { name, shape } = tunable;
  const clauses =
    shape.type === 'string' ? stringClauses(name, shape.maxLength ?? 1) : numberClauses(tunable, kernel, held);
  const doubt = boundsAreCertain(tunable, kernel.release)
    ? undefined
    : `the catalogue follows Linux ${VERIFIED.from} to ${VERIFIED.to}, and ${kernel.release} may differ on purpose`;
  return clauses.filter(({ writes }) => writes.length > 0).map((clause) => ({ ...clause, doubt }));
}
