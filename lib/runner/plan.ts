// Decides which lines run, and finds every mistake in them before anything boots.
import { createHash } from 'node:crypto';
import path from 'node:path';
import { type Invocation, parseInvocation } from '../api/options.ts';
import { UsageError } from '../base/errors.ts';
import type { PlannedTest, Shard } from '../base/events.ts';
import { quote } from '../base/units.ts';
import { tagMatcher } from '../inputs/filter.ts';
import { type Command, parseCommand } from '../inputs/runtest.ts';
import { readSkipFile } from '../inputs/skip-file.ts';
import { readProfile } from '../profiles/read/index.ts';
import type { Profile, Setting } from '../profiles/setting.ts';
import { profileLines } from './profile-lines.ts';
import { type RunRequest, uniqueNamer } from './request.ts';
import { whyRefused } from './shell-lines.ts';
import { findSuites, type RemoteReader, type Suite } from './suites.ts';
import type { Registry } from './testcases.ts';

const MOST_MESSAGES = 100;

export interface Line extends PlannedTest {
  /** As written. `name` differs only where a tag repeats. */
  tag: string;
  /** Absent for an outside command and for a setting. */
  invocation?: Invocation;
  setting?: Setting;
  /** Why the user's options leave it out. */
  skip?: string;
  /** Why it cannot run. Only a plan that an older release stored has such a line. */
  refusal?: string;
}

export interface Plan {
  lines: Line[];
  /** All of it is applied, whichever of its lines are left out. */
  profile?: Profile;
  shard?: Shard;
  warnings: string[];
  registry: Registry;
}

/** Undefined for an outside command. */
export function invocationOf({ command, program, words }: Command, registry: Registry): Invocation | undefined {
  const testcase = registry.get(program);
  if (testcase && words) return parseInvocation(testcase, words.slice(1));
  const refusal = whyRefused(command, registry);
  if (refusal) throw new UsageError(refusal);
  return undefined;
}

function capped(messages: string[]): string[] {
  const more = messages.length - MOST_MESSAGES;
  return more > 0 ? [...messages.slice(0, MOST_MESSAGES), `and ${more} more`] : messages;
}

/** Throws a UsageError with all of their mistakes. */
export function linesOf(suites: Suite[], registry: Registry, warnings: string[] = []): Line[] {
  const unique = uniqueNamer((tag, count) => `${tag}_${count}`);
  const problems = suites.flatMap((suite) => suite.problems);
  const written = suites.flatMap((suite) => suite.lines.map((line) => ({ ...line, suite: suite.name })));
  // Every tag as written is taken first, so that a made-up name never displaces one.
  const unused = new Set(written.map(({ tag }) => tag));
  unused.forEach((tag) => unique(tag));

  const lines = written.map((line, position): Line => {
    const { tag, where, suite, command } = line;
    const name = unused.delete(tag) ? tag : unique(tag);
    if (name !== tag) warnings.push(`${where}: the tag ${tag} repeats, so this line runs as ${name}`);
    let invocation;
    try {
      invocation = invocationOf(line, registry);
      if (invocation?.help) throw new UsageError(`-h checks nothing: see \`tunecheck explain ${line.program}\``);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      problems.push(`${where}: ${error.message}`);
    }
    return { name, tag, suite, command, position, invocation };
  });

  if (problems.length === 0) return lines;
  throw new UsageError(capped(problems.sort(new Intl.Collator('en', { numeric: true }).compare)).join('\n'));
}

async function suitesOf(request: RunRequest, remote?: RemoteReader): Promise<Suite[]> {
  if (request.command === undefined) {
    const suites = [];
    for (const name of request.suites.length > 0 || request.profiles ? request.suites : ['mm']) {
      suites.push(...(await findSuites(name, request.ltpRoot, remote)));
    }
    return suites;
  }
  if (request.suites.length > 0)
    throw new UsageError(
      `give a suite or -c, not both; is ${quote(request.suites[0]!)} meant to be inside the quotes of -c?`,
    );
  const command = parseCommand(request.command);
  const tag = path.basename(command.program).replace(/\s+/g, '_') || 'command';
  return [{ name: 'command', lines: [{ ...command, tag, where: '-c' }], problems: [] }];
}

function select(lines: Line[], request: RunRequest, warnings: string[]): Line[] {
  const matcher = (patterns: string[]): ((line: Line) => boolean) => {
    const matches = tagMatcher(patterns);
    return ({ name, tag }) => matches(name) || matches(tag);
  };
  for (const flag of ['only', 'skip'] as const) {
    const idle = request[flag].filter((pattern) => !lines.some(matcher([pattern])));
    warnings.push(...idle.map((pattern) => `--${flag} ${quote(pattern)} matches no tag`));
  }
  const isSkipped = matcher(request.skip);
  const listed = request.skipFile === undefined ? undefined : readSkipFile(request.skipFile);
  return (request.only.length > 0 ? lines.filter(matcher(request.only)) : lines).map((line, position) => ({
    ...line,
    position,
    skip: isSkipped(line) ? 'left out by --skip' : (listed?.(line.tag) ?? listed?.(line.name)),
  }));
}

function shardOf(text: string, lines: Line[]): Shard {
  const [index = 0, count = 0] = /^(\d+)\/(\d+)$/.exec(text)?.slice(1).map(Number) ?? [];
  if (index < 1 || index > count) throw new UsageError(`--shard takes I/N with I from 1 to N, not ${quote(text)}`);
  const plan = createHash('sha256').update(JSON.stringify(lines.map(({ name, command }) => [name, command])));
  return { index, count, plan: plan.digest('hex').slice(0, 16) };
}

export async function makePlan(request: RunRequest, registry: Registry, remote?: RemoteReader): Promise<Plan> {
  const warnings: string[] = [];
  const profile = request.profiles && readProfile(request.profiles, warnings);
  if (profile?.settings.length === 0) warnings.push('the profile has no setting that can be checked');
  const tests = linesOf(await suitesOf(request, remote), registry, warnings);
  const unique = uniqueNamer((tag, count) => `${tag}_${count}`);
  for (const { name } of tests) unique(name);
  const lines = select([...(profile ? profileLines(profile, unique) : []), ...tests], request, warnings);
  const shard = request.shard === undefined ? undefined : shardOf(request.shard, lines);
  return {
    lines: shard ? lines.filter(({ position }) => position % shard.count === shard.index - 1) : lines,
    profile,
    shard,
    warnings: capped(warnings),
    registry,
  };
}
