import { posix } from 'node:path';
import { docOf, type Testcase } from '../api/define.ts';
import { describeOptions } from '../api/options.ts';
import { BrokenError, UsageError } from '../base/errors.ts';
import { quote } from '../base/units.ts';
import { findings } from '../catalogue/findings/index.ts';
import { catalogue, type Tunable } from '../catalogue/index.ts';
import { entryName, pathPattern, tunableName } from '../catalogue/names.ts';
import type { Finding } from '../catalogue/types.ts';
import { indent, joinLines, printable } from '../reports/text.ts';
import { columns } from './columns.ts';
import { type Fact, findingFacts, testcaseFacts, tunableFacts } from './facts.ts';
import { nearMatches } from './near.ts';

function section(title: string, doc: string, facts: Fact[]): string {
  const table = facts.length > 0 ? ['', ...indent(columns(facts))] : [];
  return printable(joinLines([title, '', doc, ...table]));
}

function explainTestcase(testcase: Testcase): string {
  const facts = [...describeOptions(testcase.options ?? {}), ...testcaseFacts(testcase)];
  return section(`Testcase ${testcase.name}`, docOf(testcase), facts);
}

function explainTunable(tunable: Tunable, testcases: readonly Testcase[]): string {
  return section(
    `Tunable ${tunable.name} (${tunable.cgroup ? "in a cgroup's folder" : pathPattern(tunable.name)})`,
    tunable.doc,
    tunableFacts(tunable, testcases),
  );
}

function explainFinding(finding: Finding): string {
  const { name, fault, cause, reproducer, prints } = finding;
  const proof = [
    '',
    'As root, on a machine that may be wrecked:',
    ...indent(reproducer),
    'prints:',
    ...indent([prints]),
  ];
  return section(`Finding ${name}`, `${fault}\n${cause}`, findingFacts(finding)) + joinLines(proof);
}

/** The name of the entry for any spelling of an instance. */
function entryFor(name: string): string | undefined {
  try {
    return entryName(tunableName(pathPattern(name)));
  } catch (error) {
    if (error instanceof BrokenError) return undefined;
    throw error;
  }
}

/** A bare name may fit several: `overflowuid` is in kernel and in fs. */
function tunablesNamed(name: string): Tunable[] {
  const dotted = tunableName(posix.normalize(name)).replaceAll('/', '.');
  const entry = entryFor(name);
  return catalogue.filter((tunable) => tunable.name === entry || `.${tunable.name}`.endsWith(`.${dotted}`));
}

/** Describes each testcase, tunable and finding of this name. A tunable's may be bare, dotted or a path. */
export function explain(name: string, testcases: readonly Testcase[]): string {
  const sections = [
    ...testcases.filter((testcase) => testcase.name === name).map(explainTestcase),
    ...tunablesNamed(name).map((tunable) => explainTunable(tunable, testcases)),
    ...findings.filter((finding) => finding.name === name).map(explainFinding),
  ];
  if (sections.length > 0) return sections.join('\n');
  const near = nearMatches(
    name,
    [...testcases, ...catalogue, ...findings].map((known) => known.name),
  );
  const hint = near.length > 0 ? `Did you mean ${near.join(', ')}?` : '`tunecheck list` shows the testcases.';
  throw new UsageError(`there is no testcase or catalogued tunable ${quote(name)}. ${hint}`);
}
