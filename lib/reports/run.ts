import { EXIT } from '../base/errors.ts';
import type {
  Attempt,
  EndEvent,
  Event,
  Facts,
  NoticeEvent,
  PlannedTest,
  ResultEvent,
  RunEvent,
  Status,
} from '../base/events.ts';

/** A status as reports show it: `known` is a failed or broken test that the known-failures file lists. */
export type Outcome = Status | 'known';

/** What the events so far say about a run. Every report is a view of it. */
export class Run {
  /** By machine label. A machine that never came up has none. */
  readonly facts = new Map<string, Facts>();
  /** All of them, also those from before a resume. */
  readonly notices: NoticeEvent[] = [];
  /** The error notices since the last resume. */
  errors: NoticeEvent[] = [];
  /** Absent while the run goes on, and when its controller was killed. */
  end: EndEvent | undefined;
  #header: RunEvent | undefined;
  #earlierSeconds = 0;
  #origins = new Map<string, PlannedTest['origin']>();
  readonly #results = new Map<string, ResultEvent>();

  static from(events: Iterable<Event>): Run {
    const run = new Run();
    for (const event of events) run.add(event);
    return run;
  }

  add(event: Event): void {
    switch (event.type) {
      case 'run':
        this.#header = event;
        this.#origins = new Map(event.tests.map(({ name, origin }) => [name, origin]));
        break;
      case 'machine':
        this.facts.set(event.machine, event.facts);
        break;
      case 'result':
        this.#results.set(keyOf(event), event);
        break;
      case 'notice':
        this.notices.push(event);
        if (event.level === 'error') this.errors.push(event);
        break;
      case 'resume':
        this.#earlierSeconds = this.seconds;
        this.errors = [];
        this.end = undefined;
        break;
      case 'end':
        this.end = event;
    }
  }

  get header(): RunEvent {
    if (!this.#header) throw new Error('the run event must come before all others');
    return this.#header;
  }

  /** The latest result of each attempt that has one. Makes a copy: use `resultOf` in loops. */
  get results(): ResultEvent[] {
    return [...this.#results.values()];
  }

  resultOf(attempt: Attempt): ResultEvent | undefined {
    return this.#results.get(keyOf(attempt));
  }

  /** Only a profile's settings have one. */
  originOf(test: string): PlannedTest['origin'] {
    return this.#origins.get(test);
  }

  /** The number of attempts in the plan. */
  get size(): number {
    const { machines, tests, repeat } = this.header;
    return machines.length * tests.length * repeat;
  }

  /** Wall time over all resumes. Without an end event, the tests' own times stand in. */
  get seconds(): number {
    return this.end ? this.#earlierSeconds + this.end.seconds : secondsOf(this.results);
  }

  /** A test's result in each round, `not-run` where the journal has none. */
  roundsOf(machine: string, test: string): ResultEvent[] {
    return Array.from({ length: this.header.repeat }, (_, index) => {
      const attempt = { machine, test, round: index + 1 };
      return this.resultOf(attempt) ?? notRun(attempt);
    });
  }

  /** One result for every planned attempt, by machine, test and round. */
  inPlanOrder(machines = this.header.machines): ResultEvent[] {
    return machines.flatMap((machine) => this.header.tests.flatMap((test) => this.roundsOf(machine, test.name)));
  }

  /** The tag, with the machine and the round where the run has several. */
  nameOf({ machine, test, round }: Attempt): string {
    const { machines, repeat } = this.header;
    return test + (machines.length > 1 ? ` [${machine}]` : '') + (repeat > 1 ? ` (round ${round})` : '');
  }
}

export function exitCodeOf(run: Run): number {
  if (run.errors.length > 0) return EXIT.incomplete;
  if (!run.end) return EXIT.incomplete;
  if (run.end.interrupted) return EXIT.interrupted;
  const results = run.inPlanOrder();
  if (results.some((result) => isFailure(outcomeOf(result)))) return EXIT.failed;
  // Whatever kept a test from running, a run with a gap is no pass.
  if (results.some((result) => result.status === 'not-run')) return EXIT.incomplete;
  if (!results.some(passedSomething)) return EXIT.nothingChecked;
  return results.some(({ denied }) => denied !== undefined) ? EXIT.incomplete : EXIT.ok;
}

export function outcomeOf(result: ResultEvent): Outcome {
  return isFailure(result.status) && result.known !== undefined ? 'known' : result.status;
}

export function isFailure(outcome: Outcome): boolean {
  return outcome === 'fail' || outcome === 'broken';
}

export function isPass(outcome: Outcome): boolean {
  return outcome === 'pass' || outcome === 'warn';
}

export function secondsOf(results: ResultEvent[]): number {
  return results.reduce((sum, result) => sum + result.seconds, 0);
}

export function keyOf({ machine, test, round }: Attempt): string {
  return JSON.stringify([machine, test, round]);
}

function passedSomething(result: ResultEvent): boolean {
  return isPass(result.status) || (outcomeOf(result) === 'known' && result.counts.pass > 0);
}

export function notRun(attempt: Attempt): ResultEvent {
  return {
    type: 'result',
    ...attempt,
    status: 'not-run',
    reason: 'the run stopped before this test had a result',
    seconds: 0,
    checks: [],
    counts: { pass: 0, fail: 0, broken: 0, skip: 0, warn: 0 },
    log: '',
    kernelLog: '',
    rerun: '',
  };
}
