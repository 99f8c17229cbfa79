// The words that all reports share.
import { EXIT } from '../base/errors.ts';
import type { Check, Facts, NoticeEvent, ResultEvent, Verdict } from '../base/events.ts';
import { formatBytes } from '../base/units.ts';
import { exitCodeOf, isFailure, isPass, type Outcome, outcomeOf, type Run } from './run.ts';
import { indent, linesOf, oneLine, plural, titled, widest } from './text.ts';

/** Worst first. */
export const OUTCOMES: Outcome[] = ['fail', 'broken', 'known', 'not-run', 'warn', 'pass', 'skip'];

const PAST_TENSE: Record<Outcome, string> = {
  pass: 'passed',
  warn: 'warned',
  fail: 'failed',
  broken: 'broken',
  known: 'known to fail',
  skip: 'skipped',
  'not-run': 'not run',
};

export type Tally = Record<Outcome, number>;

export interface RunVerdict {
  exitCode: number;
  title: string;
  /** Empty where the tally says it all. */
  cause: string;
}

export function labelOf(outcome: Outcome): string {
  return outcome.replace('-', ' ').toUpperCase();
}

export function tallyOf(results: ResultEvent[]): Tally {
  const tally = { pass: 0, warn: 0, fail: 0, broken: 0, known: 0, skip: 0, 'not-run': 0 };
  for (const result of results) tally[outcomeOf(result)]++;
  return tally;
}

/** As in `4 passed, 1 failed`. */
export function describeTally(tally: Tally): string {
  const parts = (Object.keys(PAST_TENSE) as Outcome[])
    .filter((outcome) => tally[outcome] > 0)
    .map((outcome) => `${tally[outcome]} ${PAST_TENSE[outcome]}`);
  return parts.join(', ') || 'no tests';
}

export function verdictOf(run: Run): RunVerdict {
  const exitCode = exitCodeOf(run);
  switch (exitCode) {
    case EXIT.ok:
      return { exitCode, title: 'Passed', cause: '' };
    case EXIT.failed:
      return { exitCode, title: 'Failed', cause: '' };
    case EXIT.interrupted:
      return { exitCode, title: 'Interrupted', cause: 'the run was stopped by a signal' };
    case EXIT.nothingChecked:
      return { exitCode, title: 'Nothing checked', cause: run.size > 0 ? 'no test passed' : 'no test was selected' };
    default:
      return { exitCode, title: 'Incomplete', cause: whyIncomplete(run) };
  }
}

/** Why the run cannot be trusted to be whole, for formats that have only test cases to say so with. */
export function troubleOf(run: Run): string | undefined {
  const { exitCode, title, cause } = verdictOf(run);
  return exitCode === EXIT.incomplete || exitCode === EXIT.interrupted ? `${title}: ${cause}` : undefined;
}

function whyIncomplete(run: Run): string {
  const [error, ...more] = run.errors;
  const others = more.length > 0 ? ` (and ${plural(more.length, 'more error')})` : '';
  if (error) return describeNotice(error).split('\n')[0] + others;
  if (!run.end) return 'the run did not reach its end';
  const notRun = run.inPlanOrder().some(({ status }) => status === 'not-run');
  return notRun ? 'some tests were not run' : 'some tests had no root or no write access';
}

export function describeNotice({ machine, text }: NoticeEvent): string {
  return (machine === undefined ? '' : `${oneLine(machine)}: `) + linesOf(text).join('\n');
}

export function describeMachine({ release, arch, ramBytes, swapBytes, cpus }: Facts): string {
  const swap = swapBytes > 0 ? `${formatBytes(swapBytes)} swap` : 'no swap';
  return oneLine(`Linux ${release} ${arch}, ${plural(cpus, 'CPU')}, ${formatBytes(ramBytes)} RAM, ${swap}`);
}

/** What a reader must know beside a result's status, or nothing. */
export function remarkOn(result: ResultEvent): string {
  if (outcomeOf(result) === 'known') return oneLine(`known failure: ${result.known}`);
  if (passesAgain(result)) return oneLine(`passes, but is listed as a known failure: ${result.known}`);
  return oneLine(result.reason ?? '');
}

/** The remark, and for a setting its value and place. */
export function remarkIn(run: Run, result: ResultEvent): string {
  const origin = run.originOf(result.test);
  return [origin && oneLine(`= ${origin.value} (${origin.where})`), remarkOn(result)].filter(Boolean).join(': ');
}

export function passesAgain(result: ResultEvent): boolean {
  return result.known !== undefined && isPass(result.status);
}

/** What made the test fail: its findings only where nothing else did. */
export function failingChecks(result: ResultEvent): Check[] {
  const failing = result.checks.filter((check) => isFailure(check.verdict));
  return failing.every(({ known }) => known) ? failing : failing.filter(({ known }) => !known);
}

/** Whether findings are all that the test failed on. */
export function hasOnlyFindings(result: ResultEvent): boolean {
  return outcomeOf(result) === 'known' && failingChecks(result).some(({ known }) => known);
}

/** The counts for formats that have no word for a known failure, where it is a skip. */
export function excusedCounts(result: ResultEvent): Record<Verdict, number> {
  const { fail, broken, skip } = result.counts;
  if (outcomeOf(result) === 'known') return { ...result.counts, skip: skip + fail + broken, fail: 0, broken: 0 };
  const known = result.checks.filter((check) => check.known).length;
  return { ...result.counts, skip: skip + known, fail: fail - known };
}

/** The check's name, then its figures in two columns. All but a plain failure say what they are. */
export function describeCheck({ verdict, name, reason, details = {} }: Check): string[] {
  const title = (verdict === 'fail' ? '' : `${verdict}: `) + oneLine(reason ? `${name} (${reason})` : name);
  const width = widest(Object.keys(details).map(oneLine));
  const figures = Object.entries(details).flatMap(([label, value]) => {
    const [first = '', ...rest] = linesOf(value);
    return [`${oneLine(label).padEnd(width)}  ${first}`, ...indent(rest, width + 2)];
  });
  return [title, ...indent(figures)];
}

/** All that a bug report needs. */
export function evidenceOf(result: ResultEvent): string[] {
  return [
    ...failingChecks(result).flatMap(describeCheck),
    ...(result.rerun ? [`rerun: ${oneLine(result.rerun)}`] : []),
    ...titled('kernel log:', linesOf(result.kernelLog)),
    ...titled('output:', linesOf(result.log)),
  ];
}

/** For the rounds of one test on one machine: `failed 2 of 5 rounds` if it both passed and failed. */
export function flakiness(rounds: ResultEvent[]): string | undefined {
  const failed = rounds.filter((result) => isFailure(result.status)).length;
  const passed = rounds.filter((result) => isPass(result.status)).length;
  return failed > 0 && passed > 0 ? `failed ${failed} of ${failed + passed} rounds` : undefined;
}

/** Of the rounds that ended alike and failed the same checks, the first stands for all. */
export function distinctRounds(rounds: ResultEvent[]): ResultEvent[] {
  const firsts = new Map<string, ResultEvent>();
  for (const result of rounds) {
    const key = JSON.stringify([result.status, failingChecks(result).map((check) => check.name)]);
    if (!firsts.has(key)) firsts.set(key, result);
  }
  return [...firsts.values()];
}
