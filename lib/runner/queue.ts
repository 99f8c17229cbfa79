// One machine's lines, as the guests that share them see them.
import type { Job } from './spread.ts';

export class Queue {
  readonly #jobs: readonly Job[];
  #taken = 0;
  #workers: number;
  readonly #said = new Set<string>();

  constructor(jobs: readonly Job[], workers: number) {
    this.#jobs = jobs;
    this.#workers = workers;
  }

  get next(): Job | undefined {
    return this.#jobs[this.#taken];
  }

  take(): Job | undefined {
    return this.#jobs[this.#taken++];
  }

  /** For a guest that is lost. The last one must stay, to report the rest as not run. */
  mayLeave(): boolean {
    if (this.#workers === 1) return false;
    this.#workers--;
    return true;
  }

  /** Like guests have the same things to say, and the machine says each once. */
  isNews(subject: string): boolean {
    return !this.#said.has(subject) && !!this.#said.add(subject);
  }
}
