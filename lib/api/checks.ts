import { isDeepStrictEqual } from 'node:util';
import type { Check, Verdict } from '../base/events.ts';
import { formatBytes, quote } from '../base/units.ts';

/** Labelled figures, in reading order: the settings, the request, and the sum behind the expectation. */
export type Details = Readonly<Record<string, string | number | bigint | boolean | undefined>>;

/** A request for memory and the kernel's answer. Reports draw it against the limit. */
export interface MemoryRequest {
  /** The value of vm.overcommit_memory. */
  mode: number;
  /** The size asked for. */
  bytes: bigint;
  /** The largest request that should be granted, if there is a limit. */
  limitBytes?: bigint;
  /** What the kernel did. */
  granted: boolean;
}

function show(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(show).join(', ')}]`;
  return typeof value === 'string' ? quote(value) : value === undefined ? 'none' : `${value as bigint}`;
}

/**
 * Reports verdicts. A check's name states the promise and is the same in every run; measured figures go in its
 * details. Each check that can fail returns whether it held.
 */
export class Checks {
  readonly #report: (check: Check) => void;

  /** @internal */
  constructor(report: (check: Check) => void) {
    this.#report = report;
  }

  /** Passes if `holds`, and fails otherwise. */
  that(name: string, holds: boolean, details: Details = {}): boolean {
    if (typeof holds !== 'boolean')
      throw new TypeError(`check ${quote(name)} needs true or false: is an await missing?`);
    this.#add(holds ? 'pass' : 'fail', name, details);
    return holds;
  }

  /** Passes if the two values, or lists of values, are the same. */
  equal<T extends bigint | number | string | boolean | undefined>(
    name: string,
    found: T | readonly T[],
    expected: T | readonly T[],
    details: Details = {},
  ): boolean {
    const exact = (value: unknown): unknown => (Number.isInteger(value) ? BigInt(value as number) : value);
    const same = isDeepStrictEqual([found].flat().map(exact), [expected].flat().map(exact));
    return this.that(name, same, { expected: show(expected), found: show(found), ...details });
  }

  /** Passes if `found` is from `least` to `most`, both included. */
  within(name: string, found: bigint, least: bigint, most: bigint, details: Details = {}): boolean {
    return this.that(name, found >= least && found <= most, { expected: `${least} to ${most}`, found, ...details });
  }

  /** Passes if the kernel gave the expected answer to a request for memory. */
  request(name: string, expected: 'granted' | 'refused', request: MemoryRequest, details: Details = {}): boolean {
    const { mode, bytes, limitBytes, granted } = request;
    const answer = granted ? 'granted' : 'refused';
    const requested = `${formatBytes(bytes)} (${bytes / 1024n} kB), ${answer}`;
    // Converted, since a testcase in plain JavaScript may pass anything, and the journal must stay readable.
    const limit = limitBytes === undefined ? undefined : `${BigInt(limitBytes)}`;
    const figure = { mode: Number(BigInt(mode)), bytes: `${bytes}`, limitBytes: limit, granted: Boolean(granted) };
    this.#add(answer === expected ? 'pass' : 'fail', name, { requested, ...details }, { request: figure });
    return answer === expected;
  }

  /** Records that one check does not apply here, or could not be measured, and why. The test goes on. */
  skip(name: string, reason: string, details: Details = {}): void {
    this.#add('skip', name, details, { reason: String(reason) });
  }

  /** Points out something odd that breaks no promise. */
  warn(name: string, details: Details = {}): void {
    this.#add('warn', name, details);
  }

  #add(verdict: Verdict, name: string, details: Details, more: Partial<Check> = {}): void {
    const rows = Object.entries(details).flatMap(([label, value]) =>
      value === undefined ? [] : [[label, `${value}`] as const],
    );
    this.#report({
      verdict,
      name: String(name),
      ...more,
      ...(rows.length > 0 && { details: Object.fromEntries(rows) }),
    });
  }
}
