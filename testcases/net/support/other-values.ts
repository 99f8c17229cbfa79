// Values that a tunable may take in place of the one that it has, whatever its range.

/** The likeliest first. The last number moves by one, or by enough to outlast rounding to ticks. */
export function otherValues(held: string): string[] {
  if (held === '') return ['1'];
  if (!/\d$/.test(held)) return held === 'reno' ? [] : ['reno'];
  return [1n, -1n, 100n].map((step) => held.replace(/(^-)?\d+$/, (last) => `${BigInt(last) + step}`));
}
