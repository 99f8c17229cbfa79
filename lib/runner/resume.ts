// Rebuilds a run from its journal. The runtest files, skip files and profiles are not read again: the plan is the stored one.
import * as v from 'valibot';
import { UsageError } from '../base/errors.ts';
import { type Attempt, isGap, type JournalEvent, type RunEvent } from '../base/events.ts';
import { parseCommand } from '../inputs/runtest.ts';
import type { Profile } from '../profiles/setting.ts';
import type { Earlier } from './machines.ts';
import { invocationOf, type Line, type Plan } from './plan.ts';
import type { RunRequest } from './request.ts';
import { whyRefused } from './shell-lines.ts';
import type { Registry } from './testcases.ts';

const maybeText = v.optional(v.string());

const storedRequest: v.GenericSchema<unknown, RunRequest> = v.object({
  ...v.entriesFromList(['suites', 'targets', 'kernels', 'only', 'skip', 'testcases'], v.array(v.string())),
  ...v.entriesFromList(['command', 'append', 'memory', 'swap', 'arch', 'timeout', 'shard'], maybeText),
  ...v.entriesFromList(['skipFile', 'knownFailures', 'ltpRoot', 'modules'], maybeText),
  ...v.entriesFromList(['cpus', 'numa', 'jobs'], v.optional(v.number())),
  ...v.entriesFromList(['failFast', 'allowDisruptive'], v.boolean()),
  ...v.entriesFromList(['disposable', 'strict'], v.optional(v.boolean())),
  profiles: v.optional(v.array(v.string())),
  repeat: v.number(),
});

const storedProfile: v.GenericSchema<unknown, Profile> = v.object({
  settings: v.array(
    v.object({
      ...v.entriesFromList(['path', 'value', 'where'], v.string()),
      ...v.entriesFromList(['fallback', 'unknown'], maybeText),
      ...v.entriesFromList(['glob', 'optional'], v.optional(v.boolean())),
      overrides: v.optional(v.array(v.string())),
      bound: v.optional(v.picklist(['at least', 'at most'])),
      when: v.optional(v.object({ cpuinfo: maybeText, uname: maybeText })),
    }),
  ),
  ...v.entriesFromList(['named', 'modules'], v.array(v.string())),
});

const storedNotes = v.array(v.object({ name: v.string(), tag: v.string(), skip: maybeText, path: maybeText }));

const storedSettings = v.object({
  cwd: v.string(),
  request: storedRequest,
  ...v.entriesFromList(['notes', 'profileNotes'], v.optional(storedNotes)),
  profile: v.optional(storedProfile),
});

/** A line that an older release let through is broken, so that the rest of its run can still be finished. */
function meaningOf(text: string, registry: Registry): Pick<Line, 'invocation' | 'refusal'> {
  const command = parseCommand(text);
  const refusal = command.words && registry.has(command.program) ? undefined : whyRefused(text, registry);
  return refusal ? { refusal } : { invocation: invocationOf(command, registry) };
}

/** The stored results of the `untrusted` tests do not count. */
function earlierOf(events: JournalEvent[], untrusted: Set<string>): Earlier {
  const key = ({ machine, test, round }: Attempt): string => JSON.stringify([machine, test, round]);
  const done = new Set<string>();
  const boots = new Map<string, string | undefined>();
  const unfinished = new Map<string, string | undefined>();
  for (const event of events) {
    if (event.type === 'machine') boots.set(event.machine, event.bootId);
    if (event.type === 'start') unfinished.set(key(event), boots.get(event.machine));
    if (event.type === 'result') unfinished.delete(key(event));
    if (event.type === 'result' && !isGap(event) && !untrusted.has(event.test)) done.add(key(event));
  }
  return { isDone: (attempt) => done.has(key(attempt)), startedInBoot: (attempt) => unfinished.get(key(attempt)) };
}

/** Changes to the folder that the run started in, where its relative paths mean what they meant. */
export async function resumeFrom(
  events: JournalEvent[],
  loadTestcases: (folders: string[]) => Promise<Registry>,
): Promise<{ request: RunRequest; plan: Plan; earlier: Earlier }> {
  const header = events[0] as RunEvent;
  const settings = v.safeParse(storedSettings, header.settings);
  if (!settings.success) throw new UsageError('this folder cannot be resumed; if it is merged, resume its shards');
  const { cwd, request, profile, profileNotes = [], notes = profileNotes } = settings.output;
  try {
    process.chdir(cwd);
  } catch {
    // The results may have moved to another machine. A path that is really missing is reported where it is used.
  }
  const registry = await loadTestcases(request.testcases);
  const noteOf = new Map(notes.map((note) => [note.name, note]));
  const settingOf = new Map(profile?.settings.map((setting) => [setting.path, setting]));
  const lines = header.tests.map((test): Line => {
    const { path = '', ...note } = noteOf.get(test.name) ?? {};
    const setting = settingOf.get(path);
    if (test.origin && !setting) throw new UsageError(`the journal lacks the setting ${test.name}`);
    return { ...test, tag: test.name, ...note, ...(setting ? { setting } : meaningOf(test.command, registry)) };
  });
  // With an LTP install on PATH, the shell did find a program of that name.
  const untrusted = request.ltpRoot === undefined ? lines.filter(({ refusal }) => refusal) : [];
  const earlier = earlierOf(events, new Set(untrusted.map(({ name }) => name)));
  return { request, plan: { lines, profile, shard: header.shard, warnings: [], registry }, earlier };
}
