// Requests with the answer that each must get, run as one batch under the settings that they are about.
import type { Checks, Context, Details, Outcome, Settings, Step } from '../../lib/index.ts';
import { objectionTo } from './bystanders.ts';

/** Where settings apply: `mem` for the whole machine, or a `Namespace`. */
export interface Scope {
  under(settings: Settings, steps: readonly Step<unknown>[]): Promise<unknown[]>;
}

/** Numbers and text only, so that a check can show them. */
export type Values = Readonly<Record<string, number | bigint | string>>;

type Answer = bigint | number | string | boolean;

/** A promise, and the step that puts it to the kernel. */
export interface Trial {
  name: string;
  step: Step<Answer>;
  expected: Answer;
  details: Details;
}

export function yields<T extends Answer>(name: string, step: Step<T>, expected: T, details: Details = {}): Trial {
  return { name, step, expected, details };
}

/** `answer` is an errno, or `success`. */
export function answers(name: string, answer: string, step: Step<Outcome>, details?: Details): Trial {
  const found = step.map(({ error }) => error ?? 'success');
  return yields(name, found, answer, details);
}

export function succeeds(name: string, step: Step<Outcome>, details?: Details): Trial {
  return answers(name, 'success', step, details);
}

/** A repeated call must succeed exactly `times` times, and then get `error`. */
export function stopsAfter(name: string, times: number, error: string, step: Step<Outcome>): Trial {
  const found = step.map((outcome) => `${outcome.value} granted, then ${outcome.error ?? 'no refusal'}`);
  return yields(name, found, `${times} granted, then ${error}`);
}

export function describe(settings: Values): string {
  return Object.entries(settings)
    .map(([name, value]) => `${name}=${value}`)
    .join(', ');
}

/** Trials in order. The plain steps between them prepare the next one. */
type Entries = readonly (Trial | Step<unknown>)[];

/** Trials split into the steps to run and the judging of their results. */
export interface Script {
  steps: Step<unknown>[];
  judge(check: Checks, settings: Values, results: readonly unknown[]): void;
}

export function script(entries: Entries): Script {
  return {
    steps: entries.map((entry) => ('step' in entry ? entry.step : entry)),
    judge(check, settings, results) {
      entries.forEach((entry, at) => {
        if (!('step' in entry)) return;
        const details = { settings: describe(settings) || undefined, ...entry.details };
        check.equal(entry.name, results[at] as Answer, entry.expected, details);
      });
    },
  };
}

export type Verify = (settings: Values, entries: Entries) => Promise<void>;

/** Gives a function that runs trials as one request under some settings, and judges them. */
export function verifier(check: Checks, scope: Scope): Verify {
  return async (settings, entries) => {
    const trials = script(entries);
    trials.judge(check, settings, await scope.under(settings, trials.steps));
  };
}

/** A verifier for the whole machine's settings. It skips trials whose settings could get other programs refused. */
export function machineVerifier(context: Pick<Context, 'mem' | 'check' | 'allowDisruptive'>): Verify {
  const { mem, check } = context;
  return async (settings, entries) => {
    const objection = await objectionTo(context, settings);
    if (!objection) return verifier(check, mem)(settings, entries);
    for (const entry of entries) if ('step' in entry) check.skip(entry.name, objection);
  };
}
