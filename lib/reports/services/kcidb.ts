// KernelCI's KCIDB, schema 5: tests only, of a build that whoever built the kernel has submitted.
import { UsageError } from '../../base/errors.ts';
import { quote } from '../../base/units.ts';
import { describeMachine, evidenceOf, remarkOn } from '../describe.ts';
import { isPass, type Outcome, outcomeOf, type Run } from '../run.ts';
import { joinLines, oneLine, printable } from '../text.ts';
import { casesOf, digestOf, namer } from './cases.ts';

export interface Submitter {
  origin: string;
  /** One for all machines, or one for each. */
  buildIds: string[];
}

const STATUSES: Record<Outcome, string> = {
  pass: 'PASS',
  warn: 'PASS',
  fail: 'FAIL',
  broken: 'ERROR',
  known: 'SKIP',
  skip: 'SKIP',
  'not-run': 'MISS',
};

const ORIGIN = /^[a-z0-9_]+$/;
const EXCERPT_LENGTH = 16384;

/** A dot would start a new level of the path. */
const UNSAFE = /[^\w-]+/g;

/** An id without an origin is the submitter's own. */
export function submitterOf(origin: string | undefined, buildIds: string[] = []): Submitter {
  if (origin === undefined || buildIds.length === 0)
    throw new UsageError(
      '--format kcidb needs --origin, your name in KCIDB, and --build-id, the id of the kernel there',
    );
  if (!ORIGIN.test(origin))
    throw new UsageError(`--origin takes small letters, digits and underscores, not ${quote(origin)}`);
  return {
    origin,
    buildIds: buildIds.map((given) => {
      const id = given.includes(':') ? given : `${origin}:${given}`;
      if (/^[a-z0-9_]+:\P{Cc}+$/u.test(id)) return id;
      throw new UsageError(`--build-id takes ID or ORIGIN:ID, such as ${origin}:1234, not ${quote(given)}`);
    }),
  };
}

/** Throws if the ids do not fit the machines. Gives a warning if one id stands for several kernels. */
export function checkBuilds(run: Run, { buildIds }: Submitter): string | undefined {
  const { machines } = run.header;
  const cure = `give one for each machine, in this order: ${machines.map(oneLine).join(', ')}`;
  if (buildIds.length === machines.length) return undefined;
  if (buildIds.length > 1) throw new UsageError(`--build-id is given ${buildIds.length} times; ${cure}`);
  const releases = new Set([...run.facts.values()].map(({ release, arch }) => `${release} ${arch}`));
  return releases.size > 1 ? `one --build-id stands for ${releases.size} kernels; ${cure}` : undefined;
}

export function* renderKcidb(run: Run, { origin, buildIds }: Submitter): Generator<string> {
  const { machines, startedAt, tunecheck } = run.header;
  const cases = casesOf(run);
  const suiteName = namer(
    cases.map(({ suite }) => suite),
    UNSAFE,
  );
  const tagName = namer(
    cases.map(({ result }) => result.test),
    UNSAFE,
  );

  yield '{\n"version": {"major": 5, "minor": 0},\n"tests": [';
  for (const [index, { suite, command, result }] of cases.entries()) {
    const { machine, test, round } = result;
    const buildId = buildIds[machines.indexOf(machine)] ?? buildIds[0];
    const facts = run.facts.get(machine);
    const outcome = outcomeOf(result);
    const evidence = [...joinLines(outcome === 'pass' ? [] : evidenceOf(result))].slice(0, EXCERPT_LENGTH).join('');
    const entry = {
      // The same folder gives the same ids, so that a second submission adds nothing.
      id: `${origin}:tunecheck-${digestOf([buildId, startedAt, machine, test, round], 32)}`,
      origin,
      build_id: buildId,
      path: `tunecheck.${suiteName(suite)}.${tagName(test)}`,
      status: STATUSES[outcome],
      comment: (isPass(outcome) ? '' : remarkOn(result)) || oneLine(command),
      ...(evidence && { log_excerpt: evidence }),
      duration: result.seconds,
      environment: { comment: oneLine(machine) + (facts ? `: ${describeMachine(facts)}` : '') },
      misc: { tag: printable(test), round, outcome, counts: result.counts, tunecheck: printable(tunecheck) },
    };
    yield `${index > 0 ? ',' : ''}\n${JSON.stringify(entry)}`;
  }
  yield '\n]\n}\n';
}
