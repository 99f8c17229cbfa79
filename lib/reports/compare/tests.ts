// What became of one test between an old machine and a new one.
import type { Check, ResultEvent } from '../../base/events.ts';
import { describeCheck, failingChecks, flakiness, hasOnlyFindings, remarkOn } from '../describe.ts';
import { isFailure, isPass, outcomeOf } from '../run.ts';
import { oneLine } from '../text.ts';

export type TestChange =
  | 'stopped'
  | 'regression'
  | 'known'
  | 'failing'
  | 'not-run'
  | 'lost'
  | 'missing'
  | 'warning'
  | 'fix'
  | 'gained'
  | 'added';

export interface Finding<Kind = TestChange> {
  kind: Kind;
  name: string;
  /** One line, as in `pass -> fail`. */
  change: string;
  lines: string[];
}

/** A test's rounds on one machine, or none where the plan does not have it. */
type Rounds = ResultEvent[];

type State = 'failed' | 'passed' | 'skipped' | 'not-run' | 'absent';

export function compareTest(name: string, before: Rounds, after: Rounds): Finding[] {
  const change = `${describeRounds(before)} -> ${describeRounds(after)}`;
  return [...testChanges(before, after), ...checkChanges(before, after)].map(([kind, lines]) => ({
    kind,
    name,
    change,
    lines,
  }));
}

/** A profile's setting. One that a later one now clears has only warned, but is no more in force than one that fails. */
export function compareSetting(name: string, before: Rounds, after: Rounds): Finding[] {
  const holds = (rounds: Rounds): boolean => isGreen(rounds) && checksOf(rounds, 'pass').length > 0;
  const isUndone = holds(before) && stateOf(after) === 'passed' && !holds(after);
  return compareTest(name, before, after)
    .filter(({ kind }) => kind !== 'lost' || !isUndone)
    .map((finding) =>
      finding.kind === 'regression' || (isUndone && finding.kind === 'warning')
        ? { ...finding, kind: 'stopped' }
        : finding,
    );
}

function testChanges(before: Rounds, after: Rounds): [TestChange, string[]][] {
  const [was, is] = [stateOf(before), stateOf(after)];
  const reasons = [...new Set(after.map(remarkOn))].filter(Boolean);
  if (is === 'failed') return [failure(before, after, reasons)];
  if (is === 'absent') return [['missing', []]];
  if (is === 'not-run') return [['not-run', reasons]];
  if (was === 'absent') return [['added', reasons]];
  if (is === 'skipped') return ran(before) ? [['lost', reasons]] : [];
  if (was === 'failed') return stillChecked(before, after) ? [['fix', namesOf(before.flatMap(failingChecks))]] : [];
  return was === 'passed' ? [] : [['gained', []]];
}

/** A regression needs something that passed before: the whole test, or one check of a test that already failed. */
function failure(before: Rounds, after: Rounds, reasons: string[]): [TestChange, string[]] {
  const failing = distinct(after.flatMap(failingChecks));
  const failedBefore = new Set(namesOf(before.flatMap(failingChecks)));
  const passedBefore = new Set(namesOf(checksOf(before, 'pass')));
  const fresh = failing.filter((check) => !failedBefore.has(nameOf(check)));
  const regressed = isGreen(before) || fresh.some((check) => passedBefore.has(nameOf(check)));
  const first = after.find((result) => isFailure(outcomeOf(result))) ?? after.find(({ status }) => isFailure(status))!;
  const lines = [...reasons, ...(regressed && outcomeOf(first) !== 'known' ? fresh : failing).flatMap(describeCheck)];
  if (first.rerun) lines.push(`rerun: ${oneLine(first.rerun)}`);
  if (outcomeOf(first) === 'known') return ['known', lines];
  return [regressed ? 'regression' : 'failing', lines];
}

/** Skips and warnings within a test that ran both times. */
function checkChanges(before: Rounds, after: Rounds): [TestChange, string[]][] {
  if (!ran(before) || !ran(after)) return [];
  const fresh = (verdict: Check['verdict']): Check[] => {
    const old = new Set(namesOf(checksOf(before, verdict)));
    return distinct(checksOf(after, verdict)).filter((check) => !old.has(nameOf(check)));
  };
  const changes: [TestChange, string[]][] = [
    ['lost', [...fresh('skip').flatMap(describeCheck), ...dropped(before, after)]],
    ['warning', fresh('warn').flatMap(describeCheck)],
  ];
  return changes.filter(([, lines]) => lines.length > 0);
}

/** Checks that are simply gone. Only a passing testcase can tell: outside commands put figures in their names. */
function dropped(before: Rounds, after: Rounds): string[] {
  const whole = ({ exitCode, counts, checks }: ResultEvent): boolean =>
    exitCode === undefined && Object.values(counts).reduce((sum, count) => sum + count) === checks.length;
  if (!isGreen(after) || !after.every(whole)) return [];
  const present = new Set(namesOf(after.flatMap((result) => result.checks)));
  return namesOf(checksOf(before, 'pass'))
    .filter((name) => !present.has(name))
    .map((name) => `no longer checked: ${name}`);
}

/** A failing check that is now skipped was not fixed. It shows as lost coverage. */
function stillChecked(before: Rounds, after: Rounds): boolean {
  const skipped = new Set(namesOf(checksOf(after, 'skip')));
  return !namesOf(before.flatMap(failingChecks)).some((name) => skipped.has(name));
}

function stateOf(rounds: Rounds): State {
  if (rounds.length === 0) return 'absent';
  if (rounds.some((result) => isFailure(result.status))) return 'failed';
  if (rounds.some((result) => isPass(result.status))) return 'passed';
  return rounds.some((result) => result.status === 'skip') ? 'skipped' : 'not-run';
}

/** It passed, or would have but for the shipped findings. */
function isGreen(rounds: Rounds): boolean {
  return ran(rounds) && rounds.every((result) => !isFailure(result.status) || hasOnlyFindings(result));
}

function ran(rounds: Rounds): boolean {
  return ['failed', 'passed'].includes(stateOf(rounds));
}

function describeRounds(rounds: Rounds): string {
  const statuses = [...new Set(rounds.map((result) => result.status.replace('-', ' ')))];
  return flakiness(rounds) ?? (statuses.join(', ') || 'absent');
}

function checksOf(rounds: Rounds, verdict: Check['verdict']): Check[] {
  return rounds.flatMap((result) => result.checks.filter((check) => check.verdict === verdict));
}

function distinct(checks: Check[]): Check[] {
  const seen = new Set<string>();
  return checks.filter((check) => !seen.has(nameOf(check)) && seen.add(nameOf(check)));
}

function namesOf(checks: Check[]): string[] {
  return distinct(checks).map(nameOf);
}

function nameOf(check: Check): string {
  return oneLine(check.name);
}
