// Collects what one test reports, within bounds that no test can exceed.
import type { Check, Status, Verdict } from '../base/events.ts';
import { formatBytes } from '../base/units.ts';

const KEPT_CHECKS = 2000; // of each verdict
const KEPT_LOG_BYTES = 16 * 1024; // of each end

export class Tally {
  readonly checks: Check[] = [];
  readonly counts: Record<Verdict, number> = { pass: 0, fail: 0, broken: 0, skip: 0, warn: 0 };
  exitCode?: number;
  denied?: string;
  kernelLog = '';
  #head = Buffer.alloc(0);
  #tail = Buffer.alloc(0);
  #printed = 0;
  readonly #onOutput: (bytes: Buffer) => void;

  constructor(onOutput: (bytes: Buffer) => void) {
    this.#onOutput = onOutput;
  }

  readonly add = (check: Check): void => {
    if (++this.counts[check.verdict] <= KEPT_CHECKS) this.checks.push(check);
  };

  readonly print = (bytes: Buffer): void => {
    const room = Math.max(KEPT_LOG_BYTES - this.#printed, 0);
    if (room > 0) this.#head = Buffer.concat([this.#head, bytes.subarray(0, room)]);
    this.#tail = Buffer.concat([this.#tail, bytes.subarray(room)]).subarray(-KEPT_LOG_BYTES);
    this.#printed += bytes.length;
    this.#onOutput(bytes);
  };

  /** A verdict of the harness's own: it is listed even after thousands of the test's. */
  conclude(verdict: Verdict, name: string, details?: Record<string, string>): void {
    this.counts[verdict]++;
    this.checks.push({ verdict, name, details });
  }

  get log(): string {
    const cut = this.#printed - this.#head.length - this.#tail.length;
    const gap = Buffer.from(cut > 0 ? `\n[${formatBytes(cut)} left out]\n` : '');
    return Buffer.concat([this.#head, gap, this.#tail]).toString();
  }

  get status(): Status {
    return (['fail', 'broken', 'warn', 'pass'] as const).find((verdict) => this.counts[verdict] > 0) ?? 'skip';
  }

  get isEmpty(): boolean {
    return Object.values(this.counts).every((count) => count === 0);
  }
}
