// The verdict on each file that a profile has written, with the cause and the cure.
import type { Checks, Details } from '../../api/checks.ts';
import { quote } from '../../base/units.ts';
import { entryName, tunableName } from '../../catalogue/names.ts';
import { movedBy } from '../../catalogue/saving.ts';
import type { Machine } from '../../machine/machine.ts';
import { entryAt, nameOf, placeOf, type Setting, wantedBy } from '../setting.ts';
import { isWithinBound, type Write } from './apply.ts';
import { Absences, lackOfHardware, type Trouble } from './missing.ts';
import { cureForChange, cureForRefusal, OWN_LINE } from './refused.ts';
import { type Likeness, likeness, shown, withoutComment } from './values.ts';

/** The same on every kernel, so that `compare` can match it. */
export function promiseOf({ setting, path }: Pick<Write, 'setting' | 'path'>): string {
  return `${setting.glob ? tunableName(path) : nameOf(setting)} must hold its value`;
}

export function originOf(setting: Setting): Details {
  return { value: wantedBy(setting), from: setting.where, overrides: setting.overrides?.join('\n') || undefined };
}

/** Whether the catalogue knows that a write of `later` changes `earlier`. */
function changes(later: string, earlier: string): boolean {
  const [name, entry] = [tunableName(earlier), entryAt(later)];
  if (!entry) return false;
  const moved = [entry.counterpart, entry.alias, ...movedBy(tunableName(later))];
  const pools = entry.pool && entryAt(earlier)?.pool;
  return pools || moved.includes(name) || moved.includes(entryName(name));
}

export class Judge {
  readonly #machine: Machine;
  readonly #writes: Write[];
  readonly #loadedAtBoot: string[];
  readonly #absences: Absences;

  constructor(machine: Machine, writes: Write[], loadedAtBoot: string[]) {
    this.#machine = machine;
    this.#writes = writes;
    this.#loadedAtBoot = loadedAtBoot;
    this.#absences = new Absences(machine);
  }

  async judge(write: Write, check: Checks): Promise<void> {
    const { setting, path, skip, error, after, final = after } = write;
    const promise = promiseOf(write);
    const details = {
      ...originOf(setting),
      file: path === setting.fallback ? path : undefined,
      'tried on': write.standIn && 'lo in a new network namespace, as the guest lacks this interface',
      found: final === undefined ? undefined : shown(path, final),
    };
    const blame = ({ cause, cure, excused }: Trouble): void => {
      if (excused) check.skip(promise, `${cause}: ${cure}`, details);
      else check.that(promise, false, { ...details, cause, cure });
    };

    if (skip) return check.skip(promise, skip, details);
    if (write.missing) {
      const trouble = await this.#absences.explain(setting);
      const cause = `no such key here: ${trouble.cause}`;
      if (setting.optional) return check.skip(promise, `marked with "-", and ${cause}`, details);
      return blame(trouble.excused ? trouble : { ...trouble, cause });
    }
    const [stored, kept] = [this.#likeness(write, after), this.#likeness(write, final)];
    if (kept !== 'other') return this.#approve(write, kept, check, details);

    const later = this.#writes.slice(this.#writes.indexOf(write) + 1).filter(({ written }) => written);
    const mover = later.findLast((other) => other.path === path || (!other.error && changes(other.path, path)));
    if (mover?.path === path) return check.skip(promise, `${placeOf(mover.setting)} overrides it`, details);
    if (stored === 'other' && error) {
      const cure = cureForRefusal(write, this.#machine.pageBytes);
      return blame(lackOfHardware(this.#machine, path) ?? { cause: `refused with ${error}`, cure });
    }
    if (stored === 'other') {
      const cause = `stored as ${quote(shown(path, after!))}`;
      return blame({ cause, cure: cureForChange(write, this.#machine.kind === 'vm') });
    }
    if (mover) {
      const isPair = entryAt(path)?.counterpart === tunableName(mover.path);
      return check.warn(`${tunableName(path)} is ${isPair ? 'cleared' : 'changed'} by a later setting`, {
        ...details,
        cause: `${isPair ? 'cleared' : 'changed'} by ${tunableName(mover.path)} at ${placeOf(mover.setting)}`,
        cure: isPair ? 'keep one of the two: only the later is in force' : 'put this line after that one',
      });
    }
    const excused = entryAt(path)?.kind === 'status';
    const cause = excused ? 'the kernel moves it by itself' : 'stored, but changed by the end';
    blame({ cause, cure: excused ? 'remove the line' : 'look for a later setting that resets it', excused });
  }

  /** A trigger, or a file that cannot be read, holds if the kernel took the write. */
  #likeness({ setting, path, error }: Write, content: string | undefined): Likeness {
    if (content === undefined || entryAt(path)?.kind === 'trigger') return error ? 'other' : 'same';
    if (isWithinBound(setting, content)) return 'same';
    return likeness(path, setting.value, content, this.#machine.pageBytes);
  }

  #approve(write: Write, kept: Likeness, check: Checks, details: Details): void {
    const { setting, path, module, error } = write;
    const name = tunableName(setting.glob ? path : setting.path);
    const hasComment = withoutComment(setting.value) !== setting.value;
    const warn = (what: string, cause: string, cure: string): void =>
      check.warn(`${name} ${what}`, { ...details, cause, cure });

    check.that(promiseOf(write), true, {
      ...details,
      note: error && `the write gave ${error}, but the value is there`,
    });
    if (kept === 'part') {
      const cause = 'the kernel takes the start of the value, and drops the rest';
      warn('is accepted only in part', cause, hasComment ? OWN_LINE : 'remove the rest');
    } else if (hasComment && write.final !== undefined) {
      warn('holds a comment', 'what stands behind the value becomes part of it', OWN_LINE);
    } else if (/^".*"$/.test(write.final ?? '')) {
      warn('holds quotes', 'the quotes become part of the value', 'remove them');
    }
    if (module && !this.#loadedAtBoot.includes(module) && path.startsWith('/proc/')) {
      const cause = `it exists only once the module ${module} is loaded, which the guest did for it`;
      warn(`needs the module ${module}`, cause, `list ${module} in modules-load.d, so that it is there at boot`);
    }
  }
}
