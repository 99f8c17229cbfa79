// Where tunables live, and how their old values get into the undo record.
import { posix } from 'node:path';
import { findTunable, FOLDERS } from './index.ts';
import { BrokenError } from '../base/errors.ts';
import { quote } from '../base/units.ts';
import { text } from '../protocol/arguments.ts';
import type { Helper } from '../machine/helper.ts';
import type { Identity } from '../machine/identity.ts';
import type { Step } from '../protocol/step.ts';
import type { Reply } from '../protocol/wire.ts';

const ROOT = '/proc/sys/';
const MOST_VALUE_BYTES = 4096;

/** Takes `overcommit_memory` (under vm), `vm.overcommit_memory`, `vm/overcommit_memory` or a full path. */
export function tunablePath(name: string): string {
  if (name.startsWith('/')) return posix.normalize(name);
  if (!/^[\w-]+([./][\w-]+)*$/.test(name)) throw new BrokenError(`${quote(name)} is not the name of a tunable`);
  return ROOT + (/[./]/.test(name) ? name.replaceAll('.', '/') : `vm/${name}`);
}

/** The dotted name for a path under /proc/sys; any other path is its own name. */
export function tunableName(path: string): string {
  return path.startsWith(ROOT) ? path.slice(ROOT.length).replaceAll('/', '.') : path;
}

/** Records the present value, with that of the counterpart which a write would clear. */
export function saveTunable(machine: Helper, path: string, required: boolean): Step<Reply> {
  const counterpart = findTunable(tunableName(path))?.counterpart;
  const pair = counterpart ? [tunablePath(counterpart)] : [];
  // The helper wants the ratio first, and the amount second.
  const paths = path.endsWith('bytes') ? [...pair, path] : [path, ...pair];
  return machine.op(['save', ...paths.map(text)], { required });
}

/** The text of each tunable without its newline, or null where it cannot be read. */
export function readTunables(machine: Helper, names: string[]): Step<Record<string, string | null>> {
  const steps = names.map((name) =>
    machine
      .tryRead(tunablePath(name), MOST_VALUE_BYTES)
      .map(({ error, data }) => [name, error ? null : data.toString().replace(/\n$/, '')] as const),
  );
  return machine.batch(steps).map((entries) => Object.fromEntries(entries));
}

const present = new WeakMap<Identity, Promise<string[]>>();

/** The dotted names of the files in the catalogue's folders, as they were when this helper first looked. */
export function presentTunables(machine: Helper): Promise<string[]> {
  if (!present.has(machine.identity)) present.set(machine.identity, listTunables(machine));
  return present.get(machine.identity)!;
}

/** The dotted names of all files below these folders of /proc/sys. */
export async function listTunables(machine: Helper, folders: readonly string[] = FOLDERS): Promise<string[]> {
  if (folders.length === 0) return [];
  const listings = await machine.batch(folders.map((folder) => machine.list(ROOT + folder)));
  const paths = listings.flatMap((names, at) => names.map((name) => `${folders[at]}/${name}`));
  // binfmt_misc is a file system of its own, which a mere look would make systemd mount.
  const below = paths
    .filter((path) => path.endsWith('/') && path !== 'fs/binfmt_misc/')
    .map((path) => path.slice(0, -1));
  const files = paths.filter((path) => !path.endsWith('/')).map((path) => tunableName(ROOT + path));
  return [...files, ...(await listTunables(machine, below))].sort();
}
