// results.json as kirk, LTP's runner, writes it. Scripts that read it know five statuses and count checks.
import type { Facts, ResultEvent, Verdict } from '../base/events.ts';
import { describeCheck, excusedCounts, failingChecks, remarkOn, troubleOf } from './describe.ts';
import { isFailure, notRun, type Outcome, outcomeOf, type Run, secondsOf } from './run.ts';
import { joinLines, printable } from './text.ts';

type Counts = Record<'passed' | 'failed' | 'broken' | 'skipped' | 'warnings', number>;

/** kirk has no word for a known failure or a test that did not run. Each gets the one that suits the exit code. */
const VERDICTS: Record<Outcome, Verdict> = {
  pass: 'pass',
  fail: 'fail',
  broken: 'broken',
  warn: 'warn',
  skip: 'skip',
  known: 'skip',
  'not-run': 'broken',
};
const STATUSES: Record<Verdict, string> = { pass: 'pass', fail: 'fail', broken: 'brok', warn: 'warn', skip: 'conf' };
const EXIT_MASKS: Record<Verdict, number> = { pass: 0, fail: 1, broken: 2, warn: 4, skip: 32 };

/** For one machine exactly kirk's keys. Several add `machine` to each result and `environments` at the top. */
export function* renderKirkJson(run: Run, machines = run.header.machines): Generator<string> {
  const commands = new Map(run.header.tests.map((test) => [test.name, test.command]));
  const several = machines.length > 1;
  const results = withTrouble(run, machines);
  const stats = { runtime: secondsOf(results), passed: 0, failed: 0, broken: 0, skipped: 0, warnings: 0 };
  yield '{\n"results": [';
  for (const [index, result] of results.entries()) {
    const counts = countsOf(result);
    for (const key of Object.keys(counts) as (keyof Counts)[]) stats[key] += counts[key];
    const entry = entryOf(result, commands.get(result.test) ?? result.test, counts, several);
    yield `${index > 0 ? ',' : ''}\n${json(entry)}`;
  }
  const environments = machines.map((machine) => ({ machine, ...environmentOf(run.facts.get(machine)) }));
  yield `\n],\n"stats": ${json(stats)},\n"environment": ${json(sharedEnvironment(run, machines))}`;
  yield several ? `,\n"environments": ${json(environments)}\n}\n` : '\n}\n';
}

/** A run that did not finish must not read as a pass, even if all its tests do. */
function withTrouble(run: Run, machines: string[]): ResultEvent[] {
  const results = run.inPlanOrder(machines);
  const reason = troubleOf(run);
  if (!reason || results.some((result) => isFailure(VERDICTS[outcomeOf(result)]))) return results;
  return [...results, { ...notRun({ machine: machines.join(', '), test: 'tunecheck', round: 1 }), reason }];
}

function entryOf(result: ResultEvent, commandLine: string, counts: Counts, several: boolean): object {
  const { test, machine } = result;
  const verdict = VERDICTS[outcomeOf(result)];
  const status = STATUSES[verdict];
  const [command = '', ...words] = commandLine.match(/"[^"]*"|'[^']*'|\S+/g) ?? [];
  return {
    test_fqn: several ? `${test} [${machine}]` : test,
    ...(several && { machine }),
    status,
    test: {
      command,
      arguments: words,
      log: logOf(result),
      retval: [String(result.exitCode ?? EXIT_MASKS[verdict])],
      duration: result.seconds,
      ...counts,
      result: status,
    },
  };
}

/** The log is the only place for a reason or a failure's figures. An outside command has printed its own. */
function logOf(result: ResultEvent): string {
  const remark = (result.status === 'not-run' ? 'not run: ' : '') + remarkOn(result);
  const failures = result.exitCode === undefined ? failingChecks(result).flatMap(describeCheck) : [];
  return joinLines([remark, ...failures].filter(Boolean)) + result.log;
}

function countsOf(result: ResultEvent): Counts {
  const outcome = outcomeOf(result);
  const counts = excusedCounts(result);
  // A test that ended without a check, as a skipped one does, counts as one.
  counts[VERDICTS[outcome]] ||= 1;
  const { pass, fail, broken, skip, warn } = counts;
  return { passed: pass, failed: fail, broken, skipped: skip, warnings: warn };
}

function environmentOf(facts?: Facts): Record<string, string> {
  const kilobytes = (bytes?: number): string | undefined =>
    bytes === undefined ? undefined : `${Math.floor(bytes / 1024)} kB`;
  const values = {
    distribution: facts?.distribution,
    distribution_version: facts?.distributionVersion,
    kernel: facts && `Linux ${facts.release}`,
    cmdline: facts?.cmdline,
    arch: facts?.arch,
    // kirk asks `uname -p`, which answers with the architecture where it answers at all.
    cpu: facts?.arch,
    swap: kilobytes(facts?.swapBytes),
    RAM: kilobytes(facts?.ramBytes),
  };
  return Object.fromEntries(Object.entries(values).map(([key, value]) => [key, value || 'unknown']));
}

function sharedEnvironment(run: Run, machines: string[]): Record<string, string> {
  const [first = environmentOf(), ...others] = machines.map((machine) => environmentOf(run.facts.get(machine)));
  const shared = (key: string, value: string): string =>
    others.every((other) => other[key] === value) ? value : 'various';
  return Object.fromEntries(Object.entries(first).map(([key, value]) => [key, shared(key, value)]));
}

function json(value: object): string {
  return JSON.stringify(value, (_key, item: unknown) => (typeof item === 'string' ? printable(item) : item));
}
