// Finds the files that a profile's settings mean on one machine.
import { posix } from 'node:path';
import { runInNewContext } from 'node:vm';
import { BrokenError, messageOf } from '../../base/errors.ts';
import { FILES_PER_REQUEST, inChunks } from '../../catalogue/access.ts';
import { nameMatcher } from '../../inputs/filter.ts';
import { moduleOfFile, modulesOfValue } from '../../kernels/tunable-modules.ts';
import type { Machine } from '../../machine/machine.ts';
import { loadGuestModule } from '../../machine/modules.ts';
import type { Process } from '../../machine/process.ts';
import { output, text } from '../../protocol/arguments.ts';
import type { Step } from '../../protocol/step.ts';
import { fields } from '../../protocol/wire.ts';
import { alternativesOf, hasWildcard } from '../glob.ts';
import type { Profile, Setting } from '../setting.ts';

const MOST_MATCHES = 10_000;
const MOST_STAND_INS = 200;
const MOST_REGEX_MS = 2000;
const UTSNAME_FIELD_BYTES = 65;
const DEBUGFS = '/sys/kernel/debug';

export const PER_INTERFACE = /^(\/proc\/sys\/net\/\w+\/(?:conf|neigh))\/([^/]+)\/([^/]+)$/;
/** No interface, but a slip of the pen for `all` or `default`. */
const MISTYPED = /^(al+|def[a-z]*)$/i;

/** One file of one setting. */
export interface Target {
  setting: Setting;
  path: string;
  /** Why it is not tried. */
  skip?: string;
  /** The module that the guest loaded to get the file. */
  module?: string;
  /** Where a guest lacks the interface: the same file of `lo`, in a network namespace of its own. */
  standIn?: { process: Process; path: string };
}

/** Every module that a guest may have to load for the profile. */
export function modulesOf({ settings }: Profile): string[] {
  return [...new Set(settings.flatMap(({ path, value }) => moduleOfFile(path) ?? modulesOfValue(path, value)))];
}

async function forEach<T>(machine: Machine, paths: string[], step: (path: string) => Step<T>): Promise<T[]> {
  const results = [];
  for (const chunk of inChunks(paths, FILES_PER_REQUEST)) results.push(...(await machine.batch(chunk.map(step))));
  return results;
}

/** The names in a folder, or none if it is no folder. A mere look at binfmt_misc would make systemd mount it. */
export function namesIn(machine: Machine, folder: string): Step<string[]> {
  const listing = machine.op(['list', text(folder === '/proc/sys/fs/binfmt_misc' ? '' : folder)]);
  return listing.map(({ error, data }) => (error ? [] : fields(data)));
}

async function matchesOf(machine: Machine, glob: string): Promise<string[]> {
  const parts = glob.split('/').slice(1);
  let paths = [''];
  for (const [at, part] of parts.entries()) {
    const matches = nameMatcher(part);
    const isLast = at === parts.length - 1;
    const listings = hasWildcard(part) && (await forEach(machine, paths, (path) => namesIn(machine, path)));
    paths = paths.flatMap((path, index) => {
      const names = listings && listings[index]!.map((name) => (isLast ? name : name.replace(/\/$/, '')));
      return (names ? names.filter((name) => !name.endsWith('/') && matches(name)) : [part]).map(
        (name) => `${path}/${name}`,
      );
    });
    if (paths.length > MOST_MATCHES) throw new BrokenError(`${glob} matches more than the limit of 10,000 files`);
  }
  const present = await forEach(machine, paths, (path) => machine.exists(path));
  return paths.filter((_, at) => present[at]).sort();
}

/** What tuned matches a section's regular expressions against. */
async function subjectsOf(machine: Machine): Promise<Record<string, string>> {
  const [cpuinfo, { data }] = await machine.batch([
    machine.read('/proc/cpuinfo'),
    machine.call('uname', output(6 * UTSNAME_FIELD_BYTES)),
  ]);
  const names = inChunks([...data], UTSNAME_FIELD_BYTES).map((field) => Buffer.from(field).toString().split('\0')[0]);
  return { cpuinfo, uname: names.slice(0, 5).join(' ') };
}

function whyUnmet(subject: string, regex: string, subjects: Record<string, string>): string | undefined {
  const [, caseless, source] = /^(\(\?i\))?(.*)$/s.exec(regex)!;
  const context = { source, flags: caseless ? 'mi' : 'm', text: subjects[subject] };
  try {
    const isMet: unknown = runInNewContext('new RegExp(source, flags).test(text)', context, { timeout: MOST_REGEX_MS });
    return isMet ? undefined : `its section's ${subject}_regex does not match this machine`;
  } catch (error) {
    return `its section's ${subject}_regex cannot be evaluated: ${messageOf(error)}`;
  }
}

/** For each setting whose condition this machine does not meet, the reason. */
export async function unmetConditions(machine: Machine, { settings }: Profile): Promise<Map<Setting, string>> {
  const unmet = new Map<Setting, string>();
  const answers = new Map<string, string | undefined>();
  let subjects: Record<string, string> | undefined;
  for (const setting of settings.filter(({ when, unknown }) => when && !unknown)) {
    const known = (subjects ??= await subjectsOf(machine));
    const key = JSON.stringify(setting.when);
    const conditions = Object.entries(setting.when!) as [string, string][];
    if (!answers.has(key)) answers.set(key, conditions.map((each) => whyUnmet(...each, known)).find(Boolean));
    if (answers.get(key)) unmet.set(setting, answers.get(key)!);
  }
  return unmet;
}

/** Gives a guest what a real machine gets from its boot and from modprobe. */
export async function furnish(machine: Machine, profile: Profile): Promise<void> {
  if (machine.kind !== 'vm') return;
  for (const module of modulesOf(profile)) await loadGuestModule(machine, module);
  if (profile.settings.some(({ path, fallback = path }) => fallback.startsWith(DEBUGFS)))
    await machine.call('mount', text('debugfs'), text(DEBUGFS), text('debugfs'), 0, 0);
}

async function filesOf(machine: Machine, { path, glob, fallback }: Setting): Promise<string[]> {
  if (glob) {
    const matches = [];
    for (const pattern of alternativesOf(path)) matches.push(...(await matchesOf(machine, pattern)));
    return [...new Set(matches)];
  }
  const places = fallback ? [path, fallback] : [path];
  const present = await machine.batch(places.map((place) => machine.exists(place)));
  return places.filter((_, at) => present[at]).slice(0, 1);
}

async function standInFor(
  machine: Machine,
  path: string,
  spaces: Map<string, Process>,
): Promise<Pick<Target, 'standIn' | 'skip'>> {
  const [, folder, device = '', file] = PER_INTERFACE.exec(path) ?? [];
  if (machine.kind !== 'vm' || !folder || MISTYPED.test(device)) return {};
  const own = `${folder}/lo/${file}`;
  if ((await machine.exists(posix.dirname(path))) || !(await machine.exists(own))) return {};
  if (!spaces.has(device)) {
    const worker = spaces.size < MOST_STAND_INS ? await machine.worker() : undefined;
    if (!worker || (await worker.call('unshare', 'CLONE_NEWNET')).error)
      return { skip: `the guest has no interface ${device}: try it on the machine itself` };
    spaces.set(device, worker);
  }
  return { standIn: { process: spaces.get(device)!, path: own } };
}

/** In the order of writing. A setting without a file keeps its own path. */
export async function findTargets(machine: Machine, profile: Profile): Promise<Target[]> {
  const { settings } = profile;
  const late = new Set<Setting>();
  for (const setting of settings.filter(({ path }) => moduleOfFile(path)))
    if ((await filesOf(machine, setting)).length === 0) late.add(setting);
  await furnish(machine, profile);

  const named = new Set(profile.named);
  const spaces = new Map<string, Process>();
  const targets: Target[] = [];
  for (const setting of settings) {
    const { path, glob, fallback, unknown } = setting;
    const isPlain = !glob && !fallback && !PER_INTERFACE.test(path);
    const module = late.has(setting) ? moduleOfFile(path) : undefined;
    const files = unknown || isPlain ? [path] : await filesOf(machine, setting);
    const own = files.filter((file) => !glob || unknown || !named.has(file));
    if (files.length === 0) targets.push({ setting, path, module, ...(await standInFor(machine, path, spaces)) });
    else if (own.length === 0) targets.push({ setting, path, skip: 'other lines name every key that it matches' });
    targets.push(...own.map((file) => ({ setting, path: file, module, skip: unknown })));
  }
  return targets;
}
