// Why a machine has no file for a setting: a typing error, a release, a module, or hardware that a guest lacks.
import { posix } from 'node:path';
import { compareRelease } from '../../base/release.ts';
import { listTunables } from '../../catalogue/access.ts';
import { MM, SYSCTL, tunableName } from '../../catalogue/names.ts';
import { moduleOfFile } from '../../kernels/tunable-modules.ts';
import type { Machine } from '../../machine/machine.ts';
import { nearMatches } from '../../reference/near.ts';
import { entryAt, type Setting } from '../setting.ts';
import { DEPARTED } from './departed.ts';
import { namesIn, PER_INTERFACE } from './files.ts';

/** Looking for near names costs a pass over all of a machine's. */
const MOST_SEARCHES = 200;

/** Their presence, or what they accept, depends on hardware that a guest does not have. */
const OF_HARDWARE =
  /^\/proc\/sys\/(kernel\/(nmi_watchdog|sched_(energy_aware|itmt_enabled))$|dev\/(?!tty|raid|cdrom|scsi))/;

export interface Trouble {
  cause: string;
  cure: string;
  /** The kernel is not to blame, nor the setting. */
  excused?: boolean;
}

export function lackOfHardware({ kind }: Machine, path: string): Trouble | undefined {
  if (kind !== 'vm' || !OF_HARDWARE.test(path)) return undefined;
  return { cause: 'it depends on hardware that the guest lacks', cure: 'try it on the machine itself', excused: true };
}

function ofRelease(path: string, release: string): Trouble | undefined {
  const [name, entry] = [tunableName(path), entryAt(path)];
  if (entry?.since && compareRelease(release, entry.since) < 0)
    return { cause: `it came with Linux ${entry.since}`, cure: 'mark the line with "-" while older kernels read it' };
  const departure = DEPARTED.find(({ keys }) => keys.test(name));
  const gone = departure?.release ?? entry?.removedIn;
  if (gone ? compareRelease(release, gone) < 0 : !departure) return undefined;
  const fate = departure ? name.replace(departure.keys, departure.fate) : 'dropped';
  const [then, last] = departure?.later ?? [];
  const sequel = then && compareRelease(release, then) >= 0 ? `; Linux ${then} ${last}` : '';
  return {
    cause: gone ? `in Linux ${gone} it was ${fate}${sequel}` : `it was ${fate}`,
    cure: `${/^(moved|replaced)/.test(fate) ? 'set its successor, and ' : ''}remove the line or mark it with "-"`,
  };
}

export class Absences {
  readonly #machine: Machine;
  #names?: Promise<string[]>;
  #searches = 0;

  constructor(machine: Machine) {
    this.#machine = machine;
  }

  async explain({ path, glob, fallback }: Setting): Promise<Trouble> {
    const machine = this.#machine;
    if (fallback && machine.kind !== 'vm' && !(await machine.exists(posix.dirname(fallback))))
      return { cause: `tuned would write ${fallback}, which is out of reach`, cure: 'try it in a VM', excused: true };
    const known =
      ofRelease(path, machine.release) ??
      (await this.#ofModule(path)) ??
      (await this.#ofDevice(path, glob)) ??
      lackOfHardware(machine, path);
    if (known) return known;

    const entry = entryAt(path);
    if (entry?.config) {
      const options = entry.config.map((option) => `CONFIG_${option}`).join(' and ');
      return { cause: `it takes ${options}`, cure: 'use a kernel that has it, or mark the line with "-"' };
    }
    const near = entry ? [] : await this.#nearest(path);
    if (near.length === 0)
      return { cause: 'none has a similar name either', cure: 'remove the line, or mark it with "-"' };
    const isSysfs = path.startsWith(SYSCTL) && near[0]!.startsWith('mm.');
    return {
      cause: `a typing error? The nearest: ${near.join(', ')}`,
      cure: isSysfs ? `mm.* lies in ${MM}, which takes tuned or tmpfiles.d, not sysctl` : 'correct the name',
    };
  }

  #allNames(): Promise<string[]> {
    return (this.#names ??= listTunables(this.#machine, [SYSCTL, MM]));
  }

  async #ofModule(path: string): Promise<Trouble | undefined> {
    const machine = this.#machine;
    const module = moduleOfFile(path) ?? entryAt(path)?.module ?? /^\/sys\/module\/(\w+)\//.exec(path)?.[1];
    if (!module || (await machine.exists(`/sys/module/${module}`))) return undefined;
    const isBuiltIn = (await this.#allNames()).some(
      (name) => moduleOfFile(SYSCTL + name.replaceAll('.', '/')) === module,
    );
    if (isBuiltIn) return undefined;
    if (machine.kind !== 'vm')
      return { cause: `it needs the module ${module}, which is not loaded`, cure: `list ${module} in modules-load.d` };
    return {
      cause: `it needs the module ${module}, which the guest could not load`,
      cure: moduleOfFile(path) ? 'use a kernel that has it, with its modules' : 'try it on the machine itself',
      excused: !moduleOfFile(path),
    };
  }

  async #ofDevice(path: string, glob?: boolean): Promise<Trouble | undefined> {
    const machine = this.#machine;
    const [, folder, device, file] = PER_INTERFACE.exec(path) ?? [];
    if (folder && (await machine.exists(`${folder}/lo/${file}`))) {
      const present = (await namesIn(machine, folder)).map((name) => name.slice(0, -1)).sort();
      const cure = `name one of ${present.slice(0, 10).join(', ')}`;
      return { cause: `there is no interface ${device}`, cure, excused: glob };
    }
    if (!/^\/sys\/(?!kernel\/|module\/)/.test(path) || (await machine.exists(posix.dirname(path)))) return undefined;
    const isVm = machine.kind === 'vm';
    const cure = isVm ? 'try it on the machine itself' : 'correct the path, or remove the line';
    return { cause: 'there is no such device', cure, excused: isVm || glob };
  }

  /** Those in the same folder, or else any. */
  async #nearest(path: string): Promise<string[]> {
    if (++this.#searches > MOST_SEARCHES) return [];
    const folder = posix.dirname(path).replace(/(?<=\/(conf|neigh)\/).*[*?[].*/, 'all');
    const siblings = (await namesIn(this.#machine, folder)).filter((name) => !name.endsWith('/'));
    const names = siblings.map((name) => tunableName(`${folder}/${name}`));
    const typed = tunableName(path);
    const all = path.startsWith(SYSCTL) || path.startsWith(MM) ? await this.#allNames() : [];
    const namesakes = all.filter((name) => name.endsWith(`.${posix.basename(path)}`));
    const tail = namesakes.filter((name) => name.endsWith(typed.split('.').slice(-2).join('.')));
    const ranks = [tail, nearMatches(typed, names), namesakes, nearMatches(typed, all)];
    return ranks.find((found) => found.length > 0)?.slice(0, 4) ?? [];
  }
}
