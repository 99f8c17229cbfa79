import { EXIT } from '../base/errors.ts';

/**
 * Aborts on the first Ctrl-C, SIGTERM or SIGHUP, and when nobody reads the results any more. A second signal exits at
 * once, which is safe: a helper restores by itself when its input closes.
 */
export function watchInterrupts(interrupt: AbortController, tell: (text: string) => void): void {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => {
      if (interrupt.signal.aborted) process.exit(EXIT.interrupted);
      interrupt.abort();
      tell(`${signal}: stopping and restoring; a second one forces the stop`);
    });
  }
  process.stdout.on('error', () => interrupt.abort());
  process.stderr.on('error', () => {});
}
