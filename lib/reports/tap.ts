// TAP in the dialect that prove, tap-parser and the kernel's kunit.py all accept: see docs/reports.md.
import { EXIT } from '../base/errors.ts';
import type { Check, Listener, ResultEvent } from '../base/events.ts';
import { remarkIn, remarkOn, verdictOf } from './describe.ts';
import { resultsInOrder } from './in-order.ts';
import { isFailure, outcomeOf, Run } from './run.ts';
import { describeSkips } from './skips.ts';
import { indent, joinLines, linesOf, oneLine, printable } from './text.ts';

/** Perl's patterns give up on a quoted string of tens of thousands of characters. */
const MAX_VALUE_LENGTH = 4000;

/** Streams a point for each result, as soon as those before it on its machine are out. */
export function tapReporter(write: (text: string) => void): Listener {
  const run = new Run();
  const due = resultsInOrder(run);
  let points = 0;
  return (event) => {
    run.add(event);
    if (event.type === 'run') write(opening(run));
    if (event.type === 'result') for (const result of due(event.machine)) write(testPoint(run, result, ++points));
    if (event.type === 'end') write(closing(run));
  };
}

/** A whole run, in plan order. */
export function* renderTap(run: Run): Generator<string> {
  yield opening(run);
  for (const [index, result] of run.inPlanOrder().entries()) yield testPoint(run, result, index + 1);
  yield closing(run);
}

/** An empty run has no plan: readers take `1..0` for a pass and stop reading. */
function opening(run: Run): string {
  return `TAP version 13\n${run.size > 0 ? `1..${run.size}\n` : ''}`;
}

/** Points can only say pass or fail. Every other end of a run bails out, so that no reader takes it for a pass. */
function closing(run: Run): string {
  const { exitCode, title, cause } = verdictOf(run);
  const bailOut = exitCode === EXIT.ok || exitCode === EXIT.failed ? [] : [`Bail out! ${title}: ${plain(cause)}`];
  return joinLines([...describeSkips(run).flatMap(comments), ...bailOut]);
}

function testPoint(run: Run, result: ResultEvent, number: number): string {
  const name = plain(run.nameOf(result)) || 'unnamed';
  const outcome = outcomeOf(result);
  const failed = isFailure(outcome) || outcome === 'not-run';
  const skipped = outcome === 'skip' || outcome === 'known';
  const remark = remarkOn(result);
  const children = childrenOf(result).map((check, index) => childPoint(check, index + 1, name, outcome === 'known'));
  return joinLines([
    ...(children.length > 0 ? [`# Subtest: ${name}`, ...indent([`1..${children.length}`, ...children.flat()], 4)] : []),
    point(number, name, failed, skipped ? remark : undefined),
    ...(failed ? yaml({ status: result.status, ...(result.rerun && { rerun: result.rerun }) }) : []),
    ...(failed || skipped ? [] : comments(remarkIn(run, result))),
    ...(outcome === 'pass' || outcome === 'skip' ? [] : logsOf(result)),
  ]);
}

/** A parent fails exactly when a child does, so a failure without a failing check on record gets one. */
function childrenOf({ status, checks, reason }: ResultEvent): Check[] {
  if (status === 'not-run') return [{ verdict: 'broken', name: reason ? `not run: ${reason}` : 'not run' }];
  if (!isFailure(status) || checks.some((check) => isFailure(check.verdict))) return checks;
  return [...checks, { verdict: 'fail', name: reason ?? 'a check that is not listed here failed' }];
}

function childPoint(check: Check, number: number, parent: string, known: boolean): string[] {
  const { verdict, reason = '', details = {} } = check;
  const ownName = (verdict === 'warn' ? 'warning: ' : '') + (plain(check.name) || 'check');
  const name = ownName === parent ? `${ownName} (check)` : ownName;
  if (verdict === 'pass') return [point(number, name, false)];
  const excused = (known || check.known !== undefined) && isFailure(verdict);
  const skip = excused ? 'known failure' : verdict === 'skip' ? reason : undefined;
  return [point(number, name, isFailure(verdict) && !excused, skip), ...yaml(details)];
}

function point(number: number, name: string, failed: boolean, skip?: string): string {
  const directive = skip === undefined ? '' : ` # SKIP ${plain(skip) || 'no reason given'}`;
  return `${failed ? 'not ok' : 'ok'} ${number} ${name}${directive}`;
}

/** One `key: <JSON value>` per line, with keys that are plain, distinct words. */
function yaml(values: Record<string, string>): string[] {
  const keys = new Set<string>();
  const lines = Object.entries(values).map(([label, value]) => {
    let key = label.replace(/\W+/g, '_').replace(/^(?![a-z])/i, '_');
    while (keys.has(key)) key += '_';
    keys.add(key);
    const text = value.length > MAX_VALUE_LENGTH ? `${value.slice(0, MAX_VALUE_LENGTH)} [cut]` : value;
    return `${key}: ${JSON.stringify(printable(text))}`;
  });
  return lines.length > 0 ? indent(['---', ...lines, '...']) : [];
}

function logsOf({ log, kernelLog }: ResultEvent): string[] {
  return [...comments(log), ...(kernelLog.trim() ? comments(`kernel log:\n${kernelLog}`) : [])];
}

/** `# Subtest` is the one comment that readers act on. A second space disarms it. */
function comments(text: string): string[] {
  return linesOf(text).map((line) => (line.startsWith('Subtest') ? `#  ${line}` : `# ${line}`));
}

/** In a point, `#` starts a directive and a final `{` opens a subtest. Their full-width forms do neither. */
function plain(text: string): string {
  return oneLine(text).replaceAll('#', '\uff03').replace(/\{$/, '\uff5b');
}
