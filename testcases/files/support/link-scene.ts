// Files of several owners in folders of several modes, and workers to try them: the fs.protected_* rules need both.
import { type Machine, type Outcome, type Step, text, type Worker } from '../../../lib/index.ts';
import { become, type Privileges, requirePrivileges, USERS } from '../../support/privileges.ts';
import { hiddenFolder } from '../../support/folder.ts';
import { answers, succeeds, type Trial } from '../../support/trials.ts';

const AT_SYMLINK_NOFOLLOW = 0x100;

/** Folders by name, with their modes. All are the landlord's, and the group of the ordinary user. */
const FOLDERS = { public: 0o1777, group: 0o1775, unsticky: 0o777, closed: 0o1755 };

export type Folder = keyof typeof FOLDERS;

export class Scene {
  readonly user: Worker;
  readonly root: Worker;
  readonly privileges: Privileges;
  readonly #machine: Machine;

  constructor(machine: Machine, user: Worker, root: Worker, privileges: Privileges) {
    this.#machine = machine;
    this.user = user;
    this.root = root;
    this.privileges = privileges;
  }

  own(path: string, owner: number): Step<unknown> {
    return this.root.must('fchownat', 'AT_FDCWD', text(path), owner, owner, AT_SYMLINK_NOFOLLOW);
  }

  /** A step of root's while it reaches files as another user, as a file server does. */
  as(uid: number, step: Step<Outcome>): Step<Outcome> {
    const steps = [this.root.call('setfsuid', uid), step, this.root.call('setfsuid', 0)] as const;
    return this.#machine.batch(steps).map(([, outcome]) => outcome);
  }

  /** The mode goes last, since a change of owner clears setuid and setgid. */
  file(path: string, type: 'S_IFREG' | 'S_IFIFO', owner: number, mode: number): Step<unknown> {
    return this.#machine.batch([
      this.root.must('mknodat', 'AT_FDCWD', text(path), type, 0),
      this.own(path, owner),
      this.root.must('fchmodat', 'AT_FDCWD', text(path), mode),
    ]);
  }
}

/** Paths in a scene are relative: both workers stand in its folder. */
export async function setScene(machine: Machine): Promise<Scene> {
  const privileges = await requirePrivileges(machine, 'CAP_FOWNER', 'CAP_SETUID');
  const [top, user, root] = [await hiddenFolder(machine), await machine.worker(), await machine.worker()];
  await machine.batch([
    root.must('chdir', text(top)),
    user.must('chdir', text(top)),
    become(machine, user, USERS.ordinary),
    ...Object.entries(FOLDERS).flatMap(([name, mode]) => [
      root.must('mkdirat', 'AT_FDCWD', text(name), 0),
      root.must('fchownat', 'AT_FDCWD', text(name), USERS.landlord, USERS.ordinary, 0),
      root.must('fchmodat', 'AT_FDCWD', text(name), mode),
    ]),
  ]);
  return new Scene(machine, user, root, privileges);
}

/** A case of a rule, and the least value of the tunable that refuses it. */
export interface Case {
  what: string;
  refusedFrom?: number;
}

/** The trial of a case under one value. */
export function ruling(
  { what, refusedFrom = Infinity }: Case,
  value: number,
  error: string,
  step: Step<Outcome>,
): Trial {
  return value >= refusedFrom
    ? answers(`${value} must refuse ${what}`, error, step)
    : succeeds(`${value} must allow ${what}`, step);
}
