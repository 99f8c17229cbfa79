// A tunable that this machine has, and all that decides what it promises.
import type { Kernel } from '../../../lib/catalogue/trials.ts';
import { SYSCTL } from '../../../lib/catalogue/names.ts';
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

/** Gives a function that looks for an instance on its site. */
export async function finder(machine: Machine): Promise<(site: Site, instance: Instance) => Step<Subject | undefined>> {
  const kernel = { release: machine.release, pageBytes: Number(machine.pageBytes), disposable: machine.disposable };
  const files = [machine.tryRead(`${SYSCTL}kernel/sysctl_writes_strict`), machine.tryRead('/proc/cmdline')];
  const [strictness, cmdline = ''] = (await machine.batch(files)).map(({ data }) => data.toString().trim());

  return (site, { tunable, path }) => {
    const { reader } = site;
    const steps = [reader.call('faccessat', 'AT_FDCWD', text(path), 'W_OK'), reader.tryRead(path)] as const;
    return machine.batch(steps).map(([access, read]) => {
      if (access.error === 'ENOENT') return undefined;
      const { lockedBy } = tunable.trial ?? {};
      const obstacle = [
        access.error && `cannot write ${path}: ${access.error}`,
        tunable.kind !== 'trigger' && read.error && `cannot read ${path}: ${read.error}`,
        lockedBy && cmdline.includes(lockedBy) && `it is locked: boot without ${lockedBy}`,
      ].find((cause): cause is string => !!cause);
      const held = valueIn(tunable, read.data.toString().replace(/\n$/, ''));
      const isSysctl = path.startsWith(SYSCTL);
      return { tunable, path, site, kernel, held, isSysctl, heedsOffsets: isSysctl && strictness === '1', obstacle };
    });
  };
}
