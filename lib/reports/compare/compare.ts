import { EXIT, UsageError } from '../../base/errors.ts';
import { type Facts, isGap, type ResultEvent } from '../../base/events.ts';
import { quote } from '../../base/units.ts';
import { FOLDERS } from '../../catalogue/index.ts';
import { areaOf, entryName } from '../../catalogue/names.ts';
import { describeMachine, troubleOf } from '../describe.ts';
import type { Run } from '../run.ts';
import { compareSetting, compareTest, type Finding, type TestChange } from './tests.ts';

export type Change = TestChange | 'command' | 'cmdline' | 'appeared' | 'vanished' | 'changed';

export interface Side {
  dir: string;
  run: Run;
  /** The label of the one machine to compare. */
  machine?: string;
}

/** An old machine against a new one. */
export interface Pair {
  old: string;
  new: string;
  /** How many tests both plans have. */
  shared: number;
  findings: Finding<Change>[];
}

export interface Comparison {
  pairs: Pair[];
  /** What limits the comparison as a whole. */
  caveats: string[];
  regressions: number;
  exitCode: number;
}

export function compareRuns(before: Side, after: Side): Comparison {
  const labels = pairMachines(before, after);
  const pairs = labels.map(([old, now]) => comparePair({ ...before, machine: old }, { ...after, machine: now }));
  const caveats = [
    ...caveatsOf(
      'old',
      before,
      labels.map(([old]) => old),
    ),
    ...caveatsOf(
      'new',
      after,
      labels.map(([, now]) => now),
    ),
  ];
  const regressions = pairs
    .flatMap((pair) => pair.findings)
    .filter(({ kind }) => kind === 'regression' || kind === 'stopped').length;
  // A new kernel that did not boot has no regression either, and must not pass for that.
  const gaps = after.run.inPlanOrder(labels.map(([, now]) => now)).some(isGap);
  return { pairs, caveats, regressions, exitCode: regressions > 0 ? EXIT.failed : gaps ? EXIT.incomplete : EXIT.ok };
}

function pairMachines(before: Side, after: Side): [string, string][] {
  const [olds, news] = [candidates(before, '--old-machine'), candidates(after, '--new-machine')];
  if (olds.length === 1 && news.length === 1) return [[olds[0] as string, news[0] as string]];
  // Within one folder, pairing by label would compare each machine with itself.
  const shared = before.run === after.run ? [] : olds.filter((label) => news.includes(label));
  if (shared.length > 0) return shared.map((label) => [label, label]);
  throw new UsageError(
    `cannot tell which machines to compare: pick one of ${listOf(olds)} with --old-machine ` +
      `and one of ${listOf(news)} with --new-machine`,
  );
}

function candidates({ dir, run, machine }: Side, option: string): string[] {
  const { machines } = run.header;
  if (machine === undefined) return machines;
  if (machines.includes(machine)) return [machine];
  throw new UsageError(`${option}: ${quote(dir)} has no machine ${quote(machine)}, only ${listOf(machines)}`);
}

function caveatsOf(age: string, { run, machine }: Side, compared: string[]): string[] {
  const trouble = troubleOf(run);
  const unpaired = machine === undefined ? run.header.machines.filter((label) => !compared.includes(label)) : [];
  return [
    ...(trouble ? [`${age} run: ${trouble}`] : []),
    ...unpaired.map((label) => `${age} run: the machine ${label} was not compared`),
  ];
}

function comparePair(before: Required<Side>, after: Required<Side>): Pair {
  const [oldCommands, newCommands] = [commandsOf(before.run), commandsOf(after.run)];
  const names = [...new Set([...newCommands.keys(), ...oldCommands.keys()])];
  const shared = names.filter((name) => oldCommands.has(name) && newCommands.has(name));
  const rounds = ({ run, machine }: Required<Side>, plan: Map<string, string>, name: string): ResultEvent[] =>
    plan.has(name) ? run.roundsOf(machine, name) : [];
  const findings = [
    ...names.flatMap((name) => {
      const compare = after.run.originOf(name) ? compareSetting : compareTest;
      return compare(name, rounds(before, oldCommands, name), rounds(after, newCommands, name));
    }),
    ...shared.flatMap((name) => changed('command', name, oldCommands.get(name), newCommands.get(name))),
    ...compareFacts(before.run.facts.get(before.machine), after.run.facts.get(after.machine)),
  ];
  return { old: describeSide(before), new: describeSide(after), shared: shared.length, findings };
}

function compareFacts(before?: Facts, after?: Facts): Finding<Change>[] {
  if (!before || !after) return [];
  return [...changed('cmdline', '/proc/cmdline', before.cmdline, after.cmdline), ...compareTunables(before, after)];
}

/** A release knows of a tunable's absence only if it looked for it. */
export function lookedFor({ sought = [] }: Facts, name: string): boolean {
  return FOLDERS.includes(areaOf(name)) || sought.includes(entryName(name));
}

function compareTunables(before: Facts, after: Facts): Finding<Change>[] {
  const [olds, news] = [new Map(Object.entries(before.tunables)), new Map(Object.entries(after.tunables))];
  return [...new Set([...olds.keys(), ...news.keys()])].sort().flatMap((name) => {
    const [old, now] = [olds.get(name), news.get(name)];
    if (old === undefined)
      return lookedFor(before, name) ? [{ kind: 'appeared', name, change: now ?? '', lines: [] }] : [];
    if (now === undefined)
      return lookedFor(after, name) ? [{ kind: 'vanished', name, change: old ?? '', lines: [] }] : [];
    return old === null || now === null ? [] : changed('changed', name, old, now);
  });
}

function changed(kind: Change, name: string, old?: string, now?: string): Finding<Change>[] {
  return old === now ? [] : [{ kind, name, change: `${old || '""'} -> ${now || '""'}`, lines: [] }];
}

function describeSide({ dir, run, machine }: Required<Side>): string {
  const facts = run.facts.get(machine);
  return `${machine} in ${dir}: ${facts ? describeMachine(facts) : 'did not come up'}`;
}

function commandsOf(run: Run): Map<string, string> {
  return new Map(run.header.tests.map((test) => [test.name, test.command]));
}

function listOf(labels: string[]): string {
  return labels.map(quote).join(', ');
}
