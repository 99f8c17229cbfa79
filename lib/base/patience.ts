import { UsageError } from './errors.ts';
import { parseSeconds, quote } from './units.ts';

/** How much longer everything may take under emulation. */
export const EMULATION_SLOWDOWN = 4;

/** LTP's knob for slow machines and debug kernels. It scales every built-in time limit. */
export function timeoutMultiplier(): number {
  const text = process.env.LTP_TIMEOUT_MUL || '1';
  if (Number(text) > 0 && Number.isFinite(Number(text))) return Number(text);
  throw new UsageError(`LTP_TIMEOUT_MUL must be a number above 0, not ${quote(text)}`);
}

const DEFAULT_SECONDS = { SILENCE: 30, BOOT: 120, RECONNECT: 180 };

/** How long to wait for a sign of life, for a guest to boot, or for a machine to come back over ssh. */
export function patienceSeconds(what: keyof typeof DEFAULT_SECONDS): number {
  const name = `TUNECHECK_${what}_TIMEOUT`;
  const text = process.env[name];
  return text ? parseSeconds(text, name) : DEFAULT_SECONDS[what] * timeoutMultiplier();
}

/** Like setTimeout, in seconds. Node would fire at once for more than 24 days. */
export function after(seconds: number, action: () => void): NodeJS.Timeout {
  return setTimeout(action, Math.min(seconds * 1000, 2 ** 31 - 1));
}

/** Whether `work` settled in time. It keeps running if not. */
export function settlesWithin(seconds: number, work: PromiseLike<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = after(seconds, () => resolve(false));
    const settled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(settled, settled);
  });
}
