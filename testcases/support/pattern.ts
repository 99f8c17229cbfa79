// Known contents for a worker's memory, which the worker writes and compares by itself.
import { BrokenError, type Numeric, type Step, type Worker } from '../../lib/index.ts';

/** Every long of the n-th page is `word + n * step`. */
export interface Pattern {
  word: bigint;
  step: bigint;
}

/** Some longs of a worker's memory, or `times` such parts whose starts are `stride` bytes apart. */
export interface Extent {
  worker: Worker;
  address: Numeric;
  bytes: bigint;
  stride?: bigint;
  times?: bigint;
}

export const ZEROS: Pattern = { word: 0n, step: 0n };

/** Pages that are all alike: each byte is this letter. */
export const alike = (letter: string): Pattern => ({
  word: BigInt(letter.charCodeAt(0)) * 0x0101010101010101n,
  step: 0n,
});

/** Pages that are unlike each other, and unlike those of any other letter. */
export const numbered = (letter: string): Pattern => ({ word: alike(letter).word + 1n, step: 1n });

function apply(action: string, extent: Extent, { word, step }: Pattern): Step<bigint> {
  const { worker, address, bytes, stride = 0n, times = 1n } = extent;
  return worker.op([action, address, bytes, word, step, stride, times]).map(({ value, error }) => {
    if (error) throw new BrokenError(`cannot ${action} the memory of a worker: ${error}`);
    return value;
  });
}

export const fill = (extent: Extent, pattern: Pattern): Step<unknown> => apply('fill', extent, pattern);

/** Where the memory first differs from the pattern. Undefined if it is intact. */
export function damageIn(extent: Extent, pattern: Pattern): Step<string | undefined> {
  return apply('compare', extent, pattern).map((at) =>
    at === 0n ? undefined : `process ${extent.worker.pid} has other data at 0x${at.toString(16)}`,
  );
}
