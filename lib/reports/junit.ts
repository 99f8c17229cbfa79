// Only what both Ant's schema and Jenkins' junit-10.xsd allow. So a case's output goes inside its failure.
import type { ResultEvent } from '../base/events.ts';
import {
  describeCheck,
  describeNotice,
  evidenceOf,
  failingChecks,
  passesAgain,
  remarkOn,
  tallyOf,
  troubleOf,
} from './describe.ts';
import { type Markup, markup } from './markup.ts';
import { outcomeOf, type Run, secondsOf } from './run.ts';
import { describeSkips } from './skips.ts';
import { joinLines, oneLine, titled } from './text.ts';

interface Suite {
  name: string;
  machine: string;
  results: ResultEvent[];
}

export function* renderJunit(run: Run): Generator<string> {
  const uniqueName = uniqueNamer();
  const suites = run.header.machines.flatMap((machine) => suitesOn(run, machine));
  const trouble = troubleOf(run);
  yield '<?xml version="1.0" encoding="UTF-8"?>\n<testsuites>\n';
  for (const [id, suite] of suites.entries()) {
    const classname = `${packageOf(run, suite.machine)}.${undotted(suite.name)}`;
    yield suiteStart(run, suite, id).text;
    for (const result of suite.results) {
      yield testCase(uniqueName(run.nameOf(result)), classname, result.seconds, verdictElement(result)).text;
    }
    const notices = run.notices.filter(({ machine = suite.machine }) => machine === suite.machine);
    yield suiteEnd(remarksOf(run, suite), notices.map(describeNotice)).text;
  }
  if (trouble) yield troubleSuite(run, suites.length, uniqueName('the run'), trouble).text;
  yield '</testsuites>\n';
}

function suitesOn(run: Run, machine: string): Suite[] {
  const suites = new Map<string, Suite>();
  for (const test of run.header.tests) {
    const suite = suites.get(test.suite) ?? { name: test.suite, machine, results: [] };
    suites.set(test.suite, suite);
    for (const result of run.roundsOf(machine, test.name)) suite.results.push(result);
  }
  return [...suites.values()];
}

function suiteStart(run: Run, { name, machine, results }: Suite, id: number): Markup {
  const tally = tallyOf(results);
  const title = token(run.header.machines.length > 1 ? `${name} [${machine}]` : name);
  const properties = Object.entries(run.facts.get(machine) ?? {})
    .filter(([, value]) => typeof value !== 'object')
    .map(([key, value]) => markup`      <property name="${key}" value="${oneLine(`${value}`)}"/>\n`);
  return markup`  <testsuite name="${title}" package="${packageOf(run, machine)}" id="${id}" hostname="${token(machine)}"
      timestamp="${timestampOf(run)}" time="${secondsOf(results).toFixed(3)}" tests="${results.length}"
      failures="${tally.fail}" errors="${tally.broken + tally['not-run']}" skipped="${tally.skip + tally.known}">
    <properties>\n${properties}    </properties>\n`;
}

function suiteEnd(out: string[], err: string[]): Markup {
  return markup`    <system-out>${joinLines(out)}</system-out>
    <system-err>${joinLines(err)}</system-err>\n  </testsuite>\n`;
}

/** A failed restore or a killed controller can leave every test green. */
function troubleSuite(run: Run, id: number, name: string, trouble: string): Markup {
  const error = markup`<error type="incomplete" message="${trouble}">${joinLines([...run.errors.map(describeNotice), ...describeSkips(run)])}</error>`;
  return markup`  <testsuite name="tunecheck" package="tunecheck" id="${id}" hostname="localhost"
      timestamp="${timestampOf(run)}" time="0" tests="1" failures="0" errors="1" skipped="0">
    <properties/>\n${testCase(name, 'tunecheck.run', 0, error)}${suiteEnd([], [])}`;
}

function testCase(name: string, classname: string, seconds: number, verdict?: Markup): Markup {
  return markup`    <testcase name="${name}" classname="${classname}" time="${seconds.toFixed(3)}">${verdict}</testcase>\n`;
}

function verdictElement(result: ResultEvent): Markup | undefined {
  const outcome = outcomeOf(result);
  if (outcome === 'pass' || outcome === 'warn') return undefined;
  if (outcome === 'skip') return markup`<skipped message="${remarkOn(result)}"/>`;
  if (outcome === 'known')
    return markup`<skipped message="${remarkOn(result)}">${joinLines(evidenceOf(result))}</skipped>`;
  const element = outcome === 'fail' ? 'failure' : 'error';
  const message = oneLine(failingChecks(result)[0]?.name ?? remarkOn(result));
  return markup`<${element} type="${outcome}" message="${message}">${joinLines(evidenceOf(result))}</${element}>`;
}

/** A case that passed has no place for a warning. */
function remarksOf(run: Run, { results }: Suite): string[] {
  return results.flatMap((result) => {
    const warnings = result.checks.filter((check) => check.verdict === 'warn').flatMap(describeCheck);
    return titled(`${oneLine(run.nameOf(result))}:`, [...warnings, ...(passesAgain(result) ? [remarkOn(result)] : [])]);
  });
}

/** GitLab drops cases with equal names, and different tags can look alike once they are printable. */
function uniqueNamer(): (name: string) => string {
  const taken = new Set<string>();
  return (name) => {
    let unique = token(name);
    while (taken.has(unique)) unique += ` (${taken.size + 1})`;
    taken.add(unique);
    return unique;
  };
}

function packageOf(run: Run, machine: string): string {
  return run.header.machines.length > 1 ? undotted(machine) : 'tunecheck';
}

/** Jenkins splits a classname at its last dot. */
function undotted(text: string): string {
  return token(text).replaceAll('.', '_');
}

function token(text: string): string {
  return oneLine(text).replace(/ +/g, ' ') || 'unnamed';
}

/** In UTC. Ant's schema allows neither a fraction nor a zone. */
function timestampOf(run: Run): string {
  return new Date(Date.parse(run.header.startedAt) || 0).toISOString().slice(0, 19);
}
