// LTP's vocabulary for verdicts, read from outside commands and spoken by the drop-in executables.
import type { Verdict } from './events.ts';

export const LTP_WORDS = { pass: 'TPASS', fail: 'TFAIL', broken: 'TBROK', skip: 'TCONF', warn: 'TWARN' } as const;
export const LTP_SUMMARY = {
  pass: 'passed',
  fail: 'failed',
  broken: 'broken',
  skip: 'skipped',
  warn: 'warnings',
} as const;
export const LTP_BITS = { fail: 1, broken: 2, warn: 4, skip: 32 } as const;

/** The skip bit is set only if nothing passed. */
export function exitMask(counts: Record<Verdict, number>): number {
  const present = (['fail', 'broken', 'warn', 'skip'] as const).filter((verdict) => counts[verdict] > 0);
  return present.reduce(
    (mask, verdict) => (verdict === 'skip' && counts.pass > 0 ? mask : mask | LTP_BITS[verdict]),
    0,
  );
}
