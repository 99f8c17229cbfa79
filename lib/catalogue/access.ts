// Finds and reads a machine's tunables.
import type { Helper } from '../machine/helper.ts';
import type { Identity } from '../machine/identity.ts';
import { succeeded } from '../machine/process.ts';
import { text } from '../protocol/arguments.ts';
import type { Step } from '../protocol/step.ts';
import { fields } from '../protocol/wire.ts';
import { catalogue, findTunable, FOLDERS } from './index.ts';
import { areaOf, SYSCTL, tunableName, tunablePath } from './names.ts';

/** With paths of up to 100 bytes, these fit the helper's buffer. */
export const FILES_PER_REQUEST = 1000;

/** Below the helper's MAX_WORDS. */
const PATTERNS_PER_STEP = 250;

/** The names of the machine's own entries outside `FOLDERS`. They are looked up one by one: `net` is too large to list. */
export const ELSEWHERE = catalogue
  .filter(({ name, cgroup }) => !cgroup && !FOLDERS.includes(areaOf(name)))
  .map(({ name }) => name);

export function inChunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

/** By path, the text of each file that matches a pattern, without its newline, or null where it cannot be read. */
export function readFiles(machine: Helper, patterns: readonly string[]): Step<Map<string, string | null>> {
  const steps = inChunks(patterns, PATTERNS_PER_STEP).map((chunk) =>
    machine.op(['gather', ...chunk.map(text)]).map((reply) => fields(succeeded(reply, 'read the tunables').data)),
  );
  return machine
    .batch(steps)
    .map(
      (replies) => new Map(inChunks(replies.flat(), 2).map(([path, found]) => [path!, found ? found.slice(1) : null])),
    );
}

const present = new WeakMap<Identity, Promise<string[]>>();

/** The dotted names of the files in `FOLDERS`, as they were when this helper first looked. */
export function presentTunables(machine: Helper): Promise<string[]> {
  if (!present.has(machine.identity)) present.set(machine.identity, listTunables(machine));
  return present.get(machine.identity)!;
}

/** The dotted names of all files below these folders, whose paths end in a slash. */
export async function listTunables(
  machine: Helper,
  folders: readonly string[] = FOLDERS.map((folder) => `${SYSCTL}${folder}/`),
): Promise<string[]> {
  const paths: string[] = [];
  for (const chunk of inChunks(folders, FILES_PER_REQUEST)) {
    const listings = chunk.map((folder) => machine.list(folder).map((names) => names.map((name) => folder + name)));
    for (const listing of await machine.batch(listings)) paths.push(...listing);
  }
  // binfmt_misc is a file system of its own, which a mere look would make systemd mount.
  const below = paths.filter((path) => path.endsWith('/') && path !== `${SYSCTL}fs/binfmt_misc/`);
  const files = paths.filter((path) => !path.endsWith('/')).map(tunableName);
  return [...files, ...(below.length > 0 ? await listTunables(machine, below) : [])].sort();
}

/** The paths of the files that match. */
export function matchFiles(machine: Helper, patterns: readonly string[]): Step<string[]> {
  return readFiles(machine, patterns).map((files) => [...files.keys()]);
}

/** Says what the catalogue knows of a tunable that the kernel lacks. */
export function whyUnwritable(name: string, error: string, machine: Pick<Helper, 'atLeast' | 'release'>): string {
  const path = tunablePath(name);
  const { name: fullName, since, removedIn, config } = (error === 'ENOENT' && findTunable(tunableName(path))) || {};
  if (since && !machine.atLeast(since)) return `${fullName} needs Linux ${since}, and this is ${machine.release}`;
  if (removedIn && machine.atLeast(removedIn)) return `${fullName} is gone since Linux ${removedIn}`;
  const options = config?.map((option) => `CONFIG_${option}`).join(' and ');
  const cpu = /HUGE/.test(options ?? '') ? ', on a CPU that has huge pages' : '';
  return `cannot write ${path}: ${error}${options ? `; it needs a kernel with ${options}${cpu}` : ''}`;
}
