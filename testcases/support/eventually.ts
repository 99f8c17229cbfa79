// Waiting for what the kernel does in the background.
import type { Machine } from '../../lib/index.ts';

/** Counted in looks and not by the clock, which runs on while a busy host lets a guest wait. */
const PATIENCE = { looks: 1000, pauseMs: 10 };

/** Looks until the answer is the wanted one, or patience ends, and gives the last answer. */
export async function eventually<T>(
  machine: Machine,
  look: () => PromiseLike<T>,
  isWanted: (found: T) => boolean,
): Promise<T> {
  for (let looks = 1; ; looks++) {
    const found = await look();
    if (isWanted(found) || looks === PATIENCE.looks) return found;
    await machine.sleep(PATIENCE.pauseMs);
  }
}
