// Where a tunable is tried: on the machine itself, in a fresh network namespace, or in an empty cgroup.
import { matchFiles } from '../../../lib/catalogue/access.ts';
import { findTunable, type Tunable } from '../../../lib/catalogue/index.ts';
import { instancesOf, pathPattern, tunableName } from '../../../lib/catalogue/names.ts';
import { saveTunable } from '../../../lib/catalogue/saving.ts';
import type { Context, Process, Step } from '../../../lib/index.ts';
import { unshare } from '../../support/unshare.ts';

type Scene = Pick<Context, 'machine'>;

/** One file of an entry. The tunable has the instance's name, which is the same in every run. */
export interface Instance {
  tunable: Tunable;
  path: string;
}

export interface Site {
  /** The process that sees the site's files. */
  reader: Process;
  /** Has the value put back at the end of the request, where it would outlast the test. */
  save(path: string): Step<unknown>;
  /** The files that these entries may have here. */
  instances(tunables: Tunable[]): Instance[] | Promise<Instance[]>;
}

export interface Opening {
  title: string;
  tunables: Tunable[];
  /** Throws a SkipError if the machine cannot have such a site. */
  open: () => Site | Promise<Site>;
}

/** All that a fresh namespace has on every kernel. */
const INTERFACES = ['all', 'default', 'lo'];

const instanceAt = (tunable: Tunable, path: string): Instance => ({
  tunable: { ...tunable, name: tunableName(path) },
  path,
});

function onMachine({ machine }: Scene): Site {
  const pathsOf = ({ name }: Tunable): Step<string[]> =>
    name.includes('*') ? matchFiles(machine, [pathPattern(name)]) : machine.batch([]).map(() => [pathPattern(name)]);
  return {
    reader: machine,
    save: (path) => saveTunable(machine, path),
    async instances(tunables) {
      const found = await machine.batch(tunables.map(pathsOf));
      return tunables.flatMap((tunable, at) => found[at]!.sort().map((path) => instanceAt(tunable, path)));
    },
  };
}

/** Nothing is saved: the values end with the namespace. */
async function inNetworkNamespace({ machine }: Scene): Promise<Site> {
  const worker = await machine.worker();
  await unshare(machine, worker, 'net');
  const namesOf = ({ name }: Tunable): string[] =>
    instancesOf(name).includes('interface') ? INTERFACES.map((device) => name.replace('*', device)) : [name];
  return {
    reader: worker,
    save: () => machine.batch([]),
    instances: (tunables) =>
      tunables.flatMap((tunable) => namesOf(tunable).map((name) => instanceAt(tunable, pathPattern(name)))),
  };
}

export async function inCgroup({ machine }: Scene, wanted?: 1 | 2): Promise<Site> {
  const { path: folder, version } = await machine.memoryCgroup(wanted);
  return {
    reader: machine,
    save(path) {
      const lower = findTunable(path)?.trial?.above;
      const room = lower ? [saveTunable(machine, `${folder}/${lower}`), machine.write(`${folder}/${lower}`, '0')] : [];
      return machine.batch([...room, saveTunable(machine, path)]);
    },
    instances: (tunables) =>
      tunables
        .filter(({ cgroup }) => cgroup === version)
        .map((tunable) => ({ tunable, path: `${folder}/${tunable.name}` })),
  };
}

/** The sites that these entries need, each with its own. */
export function sitesFor(scene: Scene, chosen: Tunable[]): Opening[] {
  const ofNetwork = chosen.filter(({ namespace }) => namespace === 'net');
  const ofCgroup = chosen.filter(({ cgroup }) => cgroup);
  const others = chosen.filter(({ namespace, cgroup }) => namespace !== 'net' && !cgroup);
  return [
    { title: 'the machine', tunables: others, open: () => onMachine(scene) },
    { title: 'a network namespace', tunables: ofNetwork, open: () => inNetworkNamespace(scene) },
    { title: 'a memory cgroup', tunables: ofCgroup, open: () => inCgroup(scene) },
  ].filter(({ tunables }) => tunables.length > 0);
}
