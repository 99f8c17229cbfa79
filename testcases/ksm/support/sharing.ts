// The arithmetic of mm/ksm.c.

export interface CappedSharing {
  shared: bigint;
  sharing: bigint;
  unshared: bigint;
  chains: bigint;
  dups: bigint;
}

/** What becomes of equal pages under a cap. It takes two to start a merged page, and two of those to make a chain. */
export function cappedSharing(pages: bigint, cap: bigint): CappedSharing {
  const unshared = pages % cap === 1n ? 1n : 0n;
  const shared = (pages - unshared + cap - 1n) / cap;
  const isChain = shared > 1n;
  return {
    shared,
    sharing: pages - unshared - shared,
    unshared,
    chains: isChain ? 1n : 0n,
    dups: isChain ? shared : 0n,
  };
}
