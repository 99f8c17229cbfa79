// Keeps one machine under a profile: tries it once in each round, and puts it in force again wherever it was lost.
import type { NoticeEvent } from '../base/events.ts';
import { inChunks } from '../catalogue/access.ts';
import { describeStuck } from '../catalogue/undone.ts';
import { Machine } from '../machine/machine.ts';
import { Session } from '../machine/session.ts';
import { entryAt, type Profile } from '../profiles/setting.ts';
import { type Write, writeStep } from '../profiles/try/apply.ts';
import { furnish } from '../profiles/try/files.ts';
import { type Trial, tryProfile } from '../profiles/try/trial.ts';
import type { Target } from '../targets/target.ts';

const WRITES_PER_REQUEST = 20;

export interface Reporting {
  notice: (level: NoticeEvent['level'], text: string) => void;
  notRestored: (message: string) => void;
}

/**
 * A guest gets the settings once in each boot, so a test restores to them. Any other machine gets them for the length
 * of each test.
 */
export class ProfileSession extends Session {
  readonly #reporting: Reporting;
  #tried?: { round: number; profile: Profile; trial: Trial };
  /** The boot that has had a write which cannot be taken back. */
  #spoiled?: string;

  constructor(target: Target, warn: (text: string, level?: 'error') => void, reporting: Reporting) {
    super(target, warn);
    this.#reporting = reporting;
  }

  override async open(signal: AbortSignal): Promise<void> {
    await super.open(signal);
    if (this.target.kind === 'vm') await this.#replay(new Machine(this, signal));
  }

  /** The round's trial, which the first call makes. */
  async trial(profile: Profile, round: number, signal: AbortSignal): Promise<Trial> {
    if (this.#tried?.round === round) return this.#tried.trial;
    await this.leave(signal);
    try {
      const trial = await tryProfile(this, profile, signal);
      this.#tried = { round, profile, trial };
      if (trial.unexplained) {
        const { cause, kernelLog } = trial.unexplained;
        this.#reporting.notice('error', `under the profile, but by no one setting: ${cause}\n${kernelLog}`);
      }
      return trial;
    } finally {
      const isLasting = ({ path }: Write): boolean => entryAt(path)?.kind !== 'setting';
      const isSpoiled =
        this.target.kind === 'vm' || (this.#tried ? this.#inForce.some(isLasting) : this.target.disposable);
      if (isSpoiled) this.#spoiled = this.identity.bootId;
      await this.#putBack();
    }
  }

  /** Before a test, and again whenever all has been undone. */
  async enter(machine: Machine): Promise<void> {
    if (this.target.kind !== 'vm' && !this.watch) await this.#replay(machine);
  }

  /** Gives the machine back as it was found, by a reboot if nothing less will do. */
  async leave(signal: AbortSignal): Promise<void> {
    this.#tried = undefined;
    if (this.watch) await this.#putBack();
    if (this.lost || this.#spoiled === undefined || this.#spoiled !== this.identity.bootId) return;
    if (this.target.kind !== 'vm') this.#reporting.notice('info', "rebooting, to undo the profile's one-way settings");
    await new Machine(this, signal).reboot();
  }

  get #inForce(): Write[] {
    return this.#tried?.trial.writes.filter(({ written, error, standIn }) => written && !error && !standIn) ?? [];
  }

  async #replay(machine: Machine): Promise<void> {
    if (!this.#tried) return;
    await furnish(machine, this.#tried.profile);
    for (const chunk of inChunks(this.#inForce, WRITES_PER_REQUEST))
      await machine.batch(chunk.map((write) => writeStep(machine, write)));
    if (this.#spoiled !== undefined) this.#spoiled = this.identity.bootId;
  }

  async #putBack(): Promise<void> {
    if (this.lost) return;
    await this.undo(this.helper);
    for (const note of this.takeUndone()) if (note.error) this.#reporting.notRestored(describeStuck(note));
  }
}
