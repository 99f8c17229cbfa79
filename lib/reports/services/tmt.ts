// The results.yaml of a tmt test with `result: custom`.
import { stringify } from 'yaml';
import type { ResultEvent } from '../../base/events.ts';
import { describeCheck, failingChecks, remarkOn } from '../describe.ts';
import { testLogFile } from '../layout.ts';
import { type Outcome, outcomeOf, type Run } from '../run.ts';
import { casesOf, pathNamer } from './cases.ts';

const RESULTS: Record<Outcome, string> = {
  pass: 'pass',
  warn: 'warn',
  fail: 'fail',
  broken: 'error',
  known: 'info',
  skip: 'skip',
  'not-run': 'error',
};

/** Every text in quotes, since readers of YAML 1.1 take `00:00:01` for a number and `no` for false. */
const STYLE = { defaultStringType: 'QUOTE_DOUBLE', defaultKeyType: 'PLAIN', doubleQuotedAsJSON: true } as const;

function durationOf(seconds: number): string {
  const whole = Math.round(seconds);
  return [whole / 3600, (whole / 60) % 60, whole % 60].map((part) => `${Math.floor(part)}`.padStart(2, '0')).join(':');
}

function notesOn(result: ResultEvent): string[] {
  const checks = [...failingChecks(result), ...result.checks.filter(({ verdict }) => verdict === 'warn')];
  return [remarkOn(result), ...checks.map((check) => describeCheck(check).join('\n'))].filter(Boolean);
}

/** `exists` is asked for paths within the result folder. */
export function* renderTmt(run: Run, exists: (file: string) => boolean): Generator<string> {
  const cases = casesOf(run);
  const pathOf = pathNamer(run, cases);
  for (const it of cases) {
    const { result } = it;
    const { folders, name } = pathOf(it);
    const entry = {
      name: `/${[...folders, ...name].join('/')}`,
      result: RESULTS[outcomeOf(result)],
      duration: durationOf(result.seconds),
      note: notesOn(result),
      log: [testLogFile(run.header.machines, result)].filter(exists),
    };
    yield stringify([entry], STYLE);
  }
}
