import { EXIT } from '../base/errors.ts';
import type { Attempt, Facts, Listener, NoticeEvent, ResultEvent } from '../base/events.ts';
import {
  describeCheck,
  describeMachine,
  describeNotice,
  describeTally,
  distinctRounds,
  failingChecks,
  flakiness,
  labelOf,
  passesAgain,
  remarkIn,
  remarkOn,
  tallyOf,
  verdictOf,
} from './describe.ts';
import { resultsInOrder } from './in-order.ts';
import { isFailure, keyOf, outcomeOf, Run } from './run.ts';
import { describeSkips } from './skips.ts';
import { OUTCOME_STYLES, type Paint, painterFor, StatusLine } from './terminal.ts';
import { excerpt, indent, joinLines, oneLine, plural, titled, widest } from './text.ts';

const LABEL_WIDTH = 'NOT RUN'.length;
const MAX_CHECKS = 10;
const LOG_LINES = 10;
/** Of each end: an oops names its cause first, and a panic last. */
const KERNEL_LOG_LINES = 20;

/**
 * Prints a line per result in its turn, then the failures and a summary. On a terminal it keeps a status line below
 * them, which any other write to that terminal would tear: so pass stderr as `notices`, and this reporter prints the
 * notice events there itself.
 */
export function prettyReporter(stream: NodeJS.WriteStream, notices?: NodeJS.WritableStream): Listener {
  const run = new Run();
  const due = resultsInOrder(run);
  const paint = painterFor(stream);
  const running = new Map<string, Attempt>();
  const startedAt = Date.now();
  const progress = { done: 0, failed: 0 };
  const status = new StatusLine(stream, () => {
    const failed = progress.failed > 0 ? `, ${progress.failed} failed` : '';
    const names = [...running.values()].map((attempt) => oneLine(run.nameOf(attempt))).join(', ');
    const seconds = Math.floor((Date.now() - startedAt) / 1000);
    const idle = progress.done < run.size ? 'waiting for a machine' : 'finishing';
    return `[${seconds}s] ${progress.done}/${run.size} done${failed}: ${names || idle}`;
  });
  const print = (lines: string[], to: NodeJS.WritableStream = stream): void => {
    status.erase();
    to.write(joinLines(lines));
  };

  return (event) => {
    run.add(event);
    if (event.type === 'run') status.start();
    if (event.type === 'machine') print([machineLine(event.machine, event.facts, paint)]);
    if (event.type === 'start') running.set(keyOf(event), event);
    if (event.type === 'notice' && notices) print([formatNotice(event)], notices);
    if (event.type === 'result') {
      running.delete(keyOf(event));
      progress.done++;
      if (isFailure(outcomeOf(event))) progress.failed++;
      for (const result of due(event.machine)) print(resultLines(run, result, paint));
    }
    if (event.type === 'end') {
      status.stop();
      print(closingLines(run, paint));
    }
  };
}

/** A whole run, in plan order. */
export function* renderPretty(run: Run, paint: Paint): Generator<string> {
  for (const machine of run.header.machines) {
    const facts = run.facts.get(machine);
    if (facts) yield `${machineLine(machine, facts, paint)}\n`;
    for (const result of run.inPlanOrder([machine])) yield joinLines(resultLines(run, result, paint));
  }
  yield joinLines(closingLines(run, paint));
}

/** A notice for stderr, without the final newline and free of control characters. */
export function formatNotice(notice: NoticeEvent): string {
  return `tunecheck: ${notice.level === 'info' ? '' : `${notice.level}: `}${describeNotice(notice)}`;
}

function machineLine(machine: string, facts: Facts, paint: Paint): string {
  return `${paint('bold', oneLine(machine))}: ${describeMachine(facts)}`;
}

function headline(run: Run, result: ResultEvent, paint: Paint, labelWidth = 0, timeWidth = 0): string {
  const outcome = outcomeOf(result);
  const label = paint(OUTCOME_STYLES[outcome], labelOf(outcome).padStart(labelWidth));
  const remark = remarkIn(run, result);
  const time = `[${result.seconds.toFixed(2).padStart(timeWidth)}s]`;
  return `${label} ${time} ${oneLine(run.nameOf(result))}${remark && `  ${paint('dim', remark)}`}`;
}

/** Failures keep their figures for the end. Warnings, and skips within a test that ran, show here. */
function resultLines(run: Run, result: ResultEvent, paint: Paint): string[] {
  const notes = result.checks.filter(
    ({ verdict, reason }) => verdict === 'warn' || (verdict === 'skip' && reason !== result.reason),
  );
  return [
    headline(run, result, paint, LABEL_WIDTH, '999.99'.length),
    ...indent(capped(notes.map(describeCheck)), LABEL_WIDTH + 3),
  ];
}

function failureLines(run: Run, result: ResultEvent, paint: Paint): string[] {
  const checks = failingChecks(result);
  // An outside command's output is all the explanation there is. A testcase's figures say it better.
  const showLog = result.exitCode !== undefined || result.status === 'broken' || checks.length === 0;
  const body = [
    ...capped(checks.map(describeCheck)),
    ...titled('output:', showLog ? excerpt(result.log, 0, LOG_LINES) : []),
    ...titled('kernel log:', excerpt(result.kernelLog, KERNEL_LOG_LINES, KERNEL_LOG_LINES)),
    ...(result.rerun ? [`rerun: ${oneLine(result.rerun)}`] : []),
  ];
  return ['', headline(run, result, paint), ...indent(body)];
}

function closingLines(run: Run, paint: Paint): string[] {
  const { machines, tests } = run.header;
  const failures: string[][] = [];
  const remarks: string[] = [];
  for (const machine of machines) {
    for (const { name } of tests) {
      const rounds = run.roundsOf(machine, name);
      const title = oneLine(machines.length > 1 ? `${name} [${machine}]` : name);
      const flaky = flakiness(rounds);
      const again = rounds.find(passesAgain);
      for (const result of distinctRounds(rounds)) {
        if (isFailure(outcomeOf(result))) failures.push(failureLines(run, result, paint));
      }
      if (flaky) remarks.push(`${paint('yellow', 'FLAKY')} ${title}  ${flaky}`);
      else if (again) remarks.push(`${paint('green', 'FIXED')} ${title}  ${remarkOn(again)}`);
    }
  }
  const skips = describeSkips(run).map((line) => paint('yellow', line));
  return [
    ...failures.flat(),
    '',
    ...remarks,
    ...findingLines(run, paint),
    ...machineTallies(run),
    ...skips,
    verdictLine(run, paint),
  ];
}

function findingLines(run: Run, paint: Paint): string[] {
  const names = new Set(run.results.flatMap(({ checks }) => checks.flatMap(({ known }) => known ?? [])));
  const hint = '`tunecheck explain NAME` describes one, and --strict fails on them';
  return names.size > 0 ? [paint('magenta', `Met ${plural(names.size, 'known kernel fault')}: ${hint}`)] : [];
}

function machineTallies(run: Run): string[] {
  const { machines } = run.header;
  if (machines.length < 2) return [];
  const width = widest(machines.map(oneLine));
  return machines.map(
    (label) => `${oneLine(label).padEnd(width)}  ${describeTally(tallyOf(run.inPlanOrder([label])))}`,
  );
}

function verdictLine(run: Run, paint: Paint): string {
  const { exitCode, title, cause } = verdictOf(run);
  const verdict = paint(exitCode === EXIT.ok ? 'green' : 'red', title.toUpperCase());
  const tally = describeTally(tallyOf(run.inPlanOrder()));
  return `${verdict} in ${run.seconds.toFixed(2)}s: ${tally}${cause && `; ${cause}`}`;
}

function capped(checks: string[][]): string[] {
  const more = checks.length - MAX_CHECKS;
  return [...checks.slice(0, MAX_CHECKS).flat(), ...(more > 0 ? [`and ${plural(more, 'more check')}`] : [])];
}
