// The one rule of the contract: a write is refused with the right errno and changes nothing, or it is accepted and
// reads back as what was written.
import type { Details } from '../../../lib/index.ts';

export interface Write {
  /** Exactly what is written. */
  text: string;
  /** The file position, if not 0. */
  offset?: number;
  /** What the file reads if the write is accepted. Absent for a write that must be refused. */
  becomes?: string | typeof UNCHANGED;
  /** The errnos with which it may be refused. Absent for a write that must be accepted. */
  errors?: readonly string[];
  /** The kernel may take only the start of the text. */
  partly?: boolean;
}

/** Writes in order, of which each starts from what the last one left. */
export interface Clause {
  /** What the tunable must do, as in `refuse junk`. */
  must: string;
  writes: Write[];
}

/** One write, between two readings. */
export interface Attempt extends Write {
  before: string;
  error?: string;
  /** The bytes that the kernel took. */
  count: number;
  after: string;
}

export const UNCHANGED = Symbol('unchanged');

/** ERANGE is right only for numbers. */
const errorsFor = (text: string): string[] => (/^(-?\d+\s)+$/.test(text) ? ['EINVAL', 'ERANGE'] : ['EINVAL']);

export const line = (value: bigint | number | string): string => `${value}\n`;
export const taken = (text: string, becomes: bigint | string): Write => ({ text, becomes: `${becomes}` });
export const refused = (text: string): Write => ({ text, errors: errorsFor(text) });
export const either = (text: string, becomes: bigint | string): Write => ({ ...refused(text), becomes: `${becomes}` });
export const ignored = (text: string, offset?: number): Write => ({
  ...refused(text),
  offset,
  becomes: UNCHANGED,
  partly: true,
});

const outcomeOf = ({ becomes, before }: Attempt): string | undefined => (becomes === UNCHANGED ? before : becomes);
const isShort = ({ text, count, partly }: Attempt): boolean => !partly && count !== Buffer.byteLength(text);

export function isRight(attempt: Attempt): boolean {
  const { errors = [], before, error, after } = attempt;
  return error ? errors.includes(error) && after === before : after === outcomeOf(attempt) && !isShort(attempt);
}

/** Plain where that is clear, and quoted where white space matters. */
function show(text: string): string {
  const short = text.replace(/(.)\1{30,}/g, (run, sign: string) => `<${run.length} x ${JSON.stringify(sign)}>`);
  return /^[!-~]+\n$/.test(short) ? short.trimEnd() : JSON.stringify(short);
}

const nameOf = ({ text, offset }: Write): string => show(text) + (offset ? ` at offset ${offset}` : '');

function describe(attempt: Attempt): string {
  const { errors, before, error, count, after } = attempt;
  const reading = (answer: string, value: string): string =>
    before || after ? `${answer}, reading ${show(line(value.replaceAll('\t', ' ')))}` : answer;
  const becomes = outcomeOf(attempt);
  const expected = [
    ...(becomes === undefined ? [] : [reading('accepted', becomes)]),
    ...(errors ? [reading(`refused with ${errors[0]}`, before)] : []),
  ];
  const answer = error ? `refused with ${error}` : isShort(attempt) ? `took only ${count} bytes` : 'accepted';
  return `${reading(answer, after)}; expected ${expected.join(', or ')}`;
}

export function evidenceOf(attempts: Attempt[]): Details {
  const wrong = attempts.filter((attempt) => !isRight(attempt));
  return {
    ...Object.fromEntries(wrong.map((attempt) => [`wrote ${nameOf(attempt)}`, describe(attempt)])),
    tried: attempts.map(nameOf).join(', '),
  };
}
