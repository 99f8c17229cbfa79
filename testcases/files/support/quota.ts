// What one user may hold of something: the rule that the limits of inotify, fanotify and epoll have in common.
import { findTunable } from '../../../lib/catalogue/index.ts';
import { tunablePath } from '../../../lib/catalogue/names.ts';
import { type Context, type Machine, type Outcome, type Step, text, type Worker } from '../../../lib/index.ts';
import { hiddenFolder } from '../../support/folder.ts';
import { become, requirePrivileges, USERS } from '../../support/privileges.ts';
import { answers, succeeds, type Trial, verifier, yields } from '../../support/trials.ts';

/** One of the things that are counted. */
export interface Item {
  take: Step<Outcome>;
  giveBack: Step<unknown>;
}

/** A process that takes items. */
export interface Holder<T extends Item> {
  /** Runs first, under the machine's own limits. */
  ready: Step<unknown>;
  /** A new item. `path` is a file that no other item has. */
  item(path: string): T;
}

/** A user who is at the limit, and holds `held` among others. */
export interface AtLimit<T extends Item> {
  worker: Worker;
  held: T[];
  next: () => T;
  /** Takes what is left, which must be `count`. */
  leaves: (name: string, count: number) => Trial;
}

export interface Quota<T extends Item> {
  tunable: string;
  noun: string;
  /** The errno of a refusal. */
  error: string;
  largest: bigint;
  holder(worker: Worker): Holder<T>;
  /** Trials of this limit alone. They must leave the user at the limit. */
  more?(user: AtLimit<T>): (Trial | Step<unknown>)[];
}

const LIMIT = 4;
/** One for each item that is tried. */
const FILES = 40;

/** Workers that stand in a folder of files which all can read, named by number. Anybody may delete them. */
export async function amongFiles(machine: Machine, workers: Worker[], files: number): Promise<void> {
  const [folder, maker] = [await hiddenFolder(machine), workers[0]!];
  await machine.batch([
    ...workers.map((worker) => worker.must('chdir', text(folder))),
    maker.must('fchmodat', 'AT_FDCWD', text('.'), 0o777),
    maker.must('umask', 0),
    ...Array.from({ length: files }, (_, at) =>
      maker.must('mknodat', 'AT_FDCWD', text(`${at}`), `S_IFREG|${0o644}`, 0),
    ),
  ]);
}

export async function checkQuota<T extends Item>({ mem, machine, check }: Context, quota: Quota<T>): Promise<void> {
  const { tunable, noun, error } = quota;
  await requirePrivileges(machine, 'CAP_SETUID');
  await machine.stayOn(machine.cpus[0]!);
  const workers = [await machine.worker(), await machine.worker(), await machine.worker()] as const;
  const [first, second, other] = workers;
  await amongFiles(machine, [...workers], FILES);

  let files = 0;
  async function start(worker: Worker): Promise<() => T> {
    const holder = quota.holder(worker);
    await holder.ready;
    return () => holder.item(`${files++}`);
  }
  function leaves(name: string, next: () => T, count: number): Trial {
    const outcomes = machine.batch(Array.from({ length: count + 1 }, () => next().take));
    const found = outcomes.map((all) => all.map((outcome) => outcome.error ?? 'granted').join(', '));
    return yields(name, found, `${'granted, '.repeat(count)}${error}`);
  }
  const verify = (limit: number | bigint, entries: (Trial | Step<unknown>)[]): Promise<void> =>
    verifier(check, mem)({ [tunable]: limit }, entries);

  const root = await start(other);
  await verify(0, [answers(`${tunable} of 0 must refuse even root any ${noun}`, error, root().take)]);

  const [, , , contained] = await machine.batch([
    become(machine, first, USERS.ordinary),
    become(machine, second, USERS.ordinary),
    become(machine, other, USERS.stranger),
    // A user namespace must be no way out. Where users may make none, this is just a second process.
    second.call('unshare', 'CLONE_NEWUSER'),
  ]);
  const [user, sibling, stranger] = [await start(first), await start(second), await start(other)];
  const held = Array.from({ length: LIMIT - 1 }, user);
  await verify(LIMIT, [
    ...held.map(({ take }) => take),
    leaves(`${tunable} must bind the processes of a user together, in any user namespace`, sibling, 1),
    answers(`${tunable} must refuse one ${noun} more`, error, user().take),
    succeeds(`${tunable} must count each user alone`, stranger().take),
    held[0]!.giveBack,
    leaves(`${tunable} must make room for exactly one ${noun} when one is given back`, user, 1),
    ...(quota.more?.({
      worker: first,
      held: held.slice(1),
      next: user,
      leaves: (name, count) => leaves(name, user, count),
    }) ?? []),
  ]);
  await verify(LIMIT + 2, [leaves(`a higher ${tunable} must make room for each added ${noun}`, user, 2)]);
  await verify(1, [answers(`${tunable} below what a user holds must refuse the next ${noun}`, error, user().take)]);
  await verify(quota.largest, [succeeds(`the largest ${tunable} must grant what was refused`, user().take)]);
  await verify(LIMIT, [
    first.stop(),
    leaves(`${tunable} must give back all that a process held when it ends`, sibling, LIMIT - 1),
  ]);

  // The owner of a user namespace can lower the limit within it.
  const own = findTunable(tunable)?.alias;
  if (!own) return;
  const name = `${own} must bind within its user namespace`;
  if (contained.error) return check.skip(name, `a user cannot make a user namespace: ${contained.error}`);
  await verify(2 * LIMIT, [second.write(tunablePath(own), `${LIMIT + 1}\n`), leaves(name, sibling, 1)]);
}
