// How much randomness a sample of addresses shows.

/** The bits of a page number that the distance from the lowest address to the highest needs. */
export function spreadBits(addresses: readonly bigint[], pageBytes: bigint): number {
  const sorted = addresses.toSorted((a, b) => Number(a - b));
  const pages = (sorted.at(-1)! - sorted[0]!) / pageBytes;
  return pages === 0n ? 0 : pages.toString(2).length;
}

/** Those of the lowest `bits` bits of the page number that are the same in every address. */
export function stuckBits(addresses: readonly bigint[], pageBytes: bigint, bits: number): number[] {
  const varying = addresses.reduce((mask, address) => mask | (address ^ addresses[0]!), 0n) / pageBytes;
  return Array.from({ length: bits }, (_, bit) => bit).filter((bit) => !((varying >> BigInt(bit)) & 1n));
}
