// Every file of a machine that is a tunable or lies among them, whether the catalogue has it or not.
import { SkipError } from '../base/errors.ts';
import { memoryCgroup } from '../machine/cgroup.ts';
import type { Helper } from '../machine/helper.ts';
import { parseMounts } from '../machine/mounts.ts';
import { listTunables } from './access.ts';
import { MM, NODES, SYSCTL } from './names.ts';

async function foldersIn(machine: Helper, path: string): Promise<string[]> {
  return (await machine.list(path)).filter((name) => name.endsWith('/')).map((name) => path + name);
}

/** The root of a hierarchy lacks most files. A live machine is only looked at, so there a group must exist already. */
async function someGroups(machine: Helper): Promise<string[]> {
  try {
    if (machine.disposable) return [(await memoryCgroup(machine)).path];
  } catch (error) {
    if (!(error instanceof SkipError)) throw error;
  }
  const mounts = parseMounts(await machine.read('/proc/self/mounts'));
  const root =
    mounts.find(({ type, options }) => type === 'cgroup' && options.includes('memory')) ??
    mounts.find(({ type }) => type === 'cgroup2');
  return root ? [root.path, ...(await foldersIn(machine, `${root.path}/`)).slice(0, 1)] : [];
}

/** Gives dotted names. */
export async function surveyTunables(machine: Helper): Promise<string[]> {
  const nodes = (await foldersIn(machine, NODES)).filter((path) => /node\d+\/$/.test(path));
  const files = await listTunables(machine, [SYSCTL, MM, ...nodes.map((node) => `${node}hugepages/`)]);
  const ofGroups = await machine.batch((await someGroups(machine)).map((group) => machine.list(group)));
  return [...files, ...ofGroups.flat().filter((name) => /^memory\.[\w.]+$/.test(name))];
}
