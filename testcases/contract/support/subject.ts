// A tunable that this machine has, and all that decides what it promises.
import type { Kernel } from '../../../lib/catalogue/trials.ts';
import { readFiles } from '../../../lib/catalogue/access.ts';
import { findTunable } from '../../../lib/catalogue/index.ts';
import { MM, SYSCTL, tunablePath } from '../../../lib/catalogue/names.ts';
import { valueIn } from '../../../lib/catalogue/values.ts';
import { type Machine, type Step, text } from '../../../lib/index.ts';
import type { Instance, Site } from './sites.ts';

export interface Subject extends Instance {
  site: Site;
  kernel: Kernel;
  /** Its value at the start, in the form in which it is written. */
  held: string;
  isSysctl: boolean;
  /** Whether kernel.sysctl_writes_strict makes the file position count for it. */
  heedsOffsets: boolean;
  /** Why it cannot be tried. */
  obstacle?: string;
}

/** Why another tunable keeps this one from taking a new value. */
function lockOf(machine: Machine, { onlyWhile = {} }: Instance['tunable']): Step<string | undefined> {
  return readFiles(machine, Object.keys(onlyWhile).map(tunablePath)).map((files) => {
    const [name, wanted] =
      Object.entries(onlyWhile).find(
        ([name, wanted]) => valueIn(findTunable(name), files.get(tunablePath(name)) ?? wanted) !== wanted,
      ) ?? [];
    return name && `it takes a new value only while ${name} is ${wanted}`;
  });
}

/** Gives a function that looks for an instance on its site. */
export async function finder(machine: Machine): Promise<(site: Site, instance: Instance) => Step<Subject | undefined>> {
  const paths = [`${SYSCTL}kernel/sysctl_writes_strict`, '/proc/cmdline', `${MM}transparent_hugepage/hpage_pmd_size`];
  const files = await machine.batch(paths.map((path) => machine.tryRead(path)));
  const [strictness, cmdline = '', hugeBytes] = files.map(({ data }) => data.toString().trim());
  const { release, pageBytes, disposable } = machine;
  const kernel = { release, pageBytes: Number(pageBytes), hugeBytes: Number(hugeBytes), disposable };

  return (site, { tunable, path }) => {
    const { reader } = site;
    const steps = [reader.call('faccessat', 'AT_FDCWD', text(path), 'W_OK'), reader.tryRead(path)] as const;
    return machine.batch([...steps, lockOf(machine, tunable)]).map(([access, read, lock]) => {
      if (access.error === 'ENOENT') return undefined;
      const { lockedBy } = tunable.trial ?? {};
      const obstacle = [
        access.error && `cannot write ${path}: ${access.error}`,
        tunable.kind !== 'trigger' && read.error && `cannot read ${path}: ${read.error}`,
        lockedBy && cmdline.includes(lockedBy) && `it is locked: boot without ${lockedBy}`,
        lock,
      ].find((cause): cause is string => !!cause);
      const held = valueIn(tunable, read.data.toString().replace(/\n$/, ''));
      const isSysctl = path.startsWith(SYSCTL);
      return { tunable, path, site, kernel, held, isSysctl, heedsOffsets: isSysctl && strictness === '1', obstacle };
    });
  };
}
