// Runs lines on one machine or guest, one at a time, until its queue is empty.
import { messageOf, SetupError } from '../base/errors.ts';
import type { Attempt, Listener, NoticeEvent, ResultEvent } from '../base/events.ts';
import { gatherFacts } from '../catalogue/facts.ts';
import { findings } from '../catalogue/findings/index.ts';
import { describeStuck, describeUndo } from '../catalogue/undone.ts';
import { Session } from '../machine/session.ts';
import type { Profile } from '../profiles/setting.ts';
import type { Trial } from '../profiles/try/trial.ts';
import type { Target } from '../targets/target.ts';
import { isScratchFull, scratchTrouble } from '../targets/vm/scratch.ts';
import { execute, type Rules } from './execute.ts';
import { applyFindings } from './findings.ts';
import type { Line } from './plan.ts';
import type { Queue } from './queue.ts';
import { whyMissed } from './shell-lines.ts';
import type { Job } from './spread.ts';
import { Tally } from './tally.ts';
import type { Registry } from './testcases.ts';
import { ProfileSession } from './under-profile.ts';

const AFTER_LOSS = 'Its helper restores by itself once the controller is gone; `tunecheck restore` makes sure.';

export interface MachinePlan {
  label: string;
  /** Absent if it could not be set up, or has nothing left to do. */
  target?: Target;
  queue: Queue;
  rerun: (line: Line) => string;
}

export interface Surroundings extends Rules {
  registry: Registry;
  profile?: Profile;
  emit: Listener;
  interrupt: AbortSignal;
  /** Why no further test should start, if that is so. */
  stopReason: () => string | undefined;
  knownFailure: (tag: string, release: string) => string | undefined;
  strict: boolean;
}

export class MachineRun {
  readonly #plan: MachinePlan;
  readonly #around: Surroundings;
  #session?: Session;
  #release?: string;
  #gone?: string;

  constructor(plan: MachinePlan, surroundings: Surroundings) {
    this.#plan = plan;
    this.#around = surroundings;
  }

  async run(): Promise<void> {
    try {
      const { queue } = this.#plan;
      while (queue.next) {
        // A guest takes no line until it is up, as another may be free sooner.
        const { skip, refusal } = queue.next.line;
        if (!skip && !refusal && !this.#around.stopReason()) await this.#ready();
        if (this.#gone && queue.mayLeave()) break;
        const job = queue.take();
        if (job) await this.#take(job);
      }
      // Only a new helper can tell that what the lost one changed has been put back.
      if (this.#session?.lost && this.#session.target.kind !== 'vm' && !this.#gone) await this.#ready();
      await this.#leaveProfile();
    } finally {
      await this.#session?.close();
      this.#reportUndone();
    }
  }

  async #take(job: Job): Promise<void> {
    const { line, round } = job;
    const { emit, interrupt, stopReason } = this.#around;
    const attempt = { machine: this.#plan.label, test: line.name, round };
    const tally = new Tally((bytes) => emit({ type: 'output', ...attempt, bytes }));
    if (line.skip) return this.#report(attempt, line, tally, { reason: line.skip });
    if (line.refusal) {
      tally.conclude('broken', line.refusal);
      return this.#report(attempt, line, tally);
    }
    const session = stopReason() ? undefined : await this.#ready();
    const reason = stopReason() ?? this.#gone;
    if (!session || reason) return this.#report(attempt, line, tally, { status: 'not-run', reason });

    if (session.target.kind === 'local' && job.startedInBoot && job.startedInBoot !== session.identity.bootId) {
      tally.conclude('broken', 'the machine went down during this test, and took the controller with it');
      return this.#report(attempt, line, tally);
    }
    emit({ type: 'start', ...attempt });
    let started = performance.now();
    const secondsSince = (): number => Math.round(performance.now() - started) / 1000;
    let enter: Rules['enter'];
    if (session instanceof ProfileSession) {
      const trial = await this.#trialOn(session, round);
      if (!trial) return this.#report(attempt, line, tally, { status: 'not-run', reason: stopReason() ?? this.#gone });
      if (line.setting) {
        const { checks, kernelLog = '', denied } = trial.verdicts.get(line.setting.path)!;
        checks.forEach(tally.add);
        return this.#report(attempt, line, Object.assign(tally, { kernelLog, denied }), { seconds: secondsSince() });
      }
      this.#tellUnapplied(trial);
      enter = (machine) => session.enter(machine);
      started = performance.now();
    }
    const stuck = await execute(line, session, tally, { ...this.#around, enter }, interrupt);
    const missed = line.invocation ? undefined : whyMissed(tally.log, this.#around.registry);
    if (missed) tally.conclude('broken', missed);
    const seconds = secondsSince();
    if (interrupt.aborted && tally.checks.some(({ name }) => name === 'interrupted')) {
      this.#report(attempt, line, new Tally(() => {}), { status: 'not-run', reason: 'interrupted', seconds });
    } else {
      this.#report(attempt, line, tally, { seconds });
    }
    const isVm = session.target.kind === 'vm';
    if (isVm && session.lost && isScratchFull()) this.#notice('error', scratchTrouble('it is full').message);
    if (stuck.length > 0 && isVm) session.abandon('a fresh guest is needed');
    // A kernel that has just failed a check may well refuse its old values too. In a VM, that failure is the verdict.
    if (!isVm || tally.status !== 'fail') for (const message of stuck) this.#notRestored(message);
  }

  /** Undefined if the profile cannot be tried. No line may run without it, so the machine is then given up. */
  async #trialOn(session: ProfileSession, round: number): Promise<Trial | undefined> {
    const { profile, interrupt } = this.#around;
    try {
      return await session.trial(profile!, round, interrupt);
    } catch (error) {
      this.#gone = 'the profile could not be tried';
      const unsure = session.lost && session.target.kind !== 'vm' ? `\n${AFTER_LOSS}` : '';
      if (!interrupt.aborted) this.#notice('error', `${this.#gone}: ${messageOf(error)}${unsure}`);
      return undefined;
    }
  }

  #tellUnapplied({ writes }: Trial): void {
    const count = new Set(writes.filter(({ skip }) => skip).map(({ setting }) => setting.path)).size;
    if (count > 0 && this.#plan.queue.isNews('unapplied'))
      this.#notice('warning', `the tests run without ${count} of the profile's settings, which skip here`);
  }

  async #leaveProfile(): Promise<void> {
    const session = this.#session;
    if (!(session instanceof ProfileSession) || session.target.kind === 'vm') return;
    await session.leave(this.#around.interrupt).catch((error: unknown) => {
      this.#notice(
        'error',
        `the profile's one-way settings may still be in force; reboot the machine: ${messageOf(error)}`,
      );
    });
  }

  /** The session, opened or opened again as needed. Undefined once the machine is given up. */
  async #ready(): Promise<Session | undefined> {
    const { target } = this.#plan;
    if (!target) this.#gone ??= 'the machine could not be set up';
    if (!target || this.#gone) return undefined;
    const again = this.#session !== undefined;
    if (again && !this.#session?.lost) return this.#session;
    try {
      await (this.#session ? this.#reopen(this.#session) : this.#open(target));
      this.#reportUndone();
      return this.#session;
    } catch (error) {
      this.#gone = again ? 'the machine was lost' : 'the machine did not come up';
      const unsure = again && target.kind !== 'vm' ? `\n${AFTER_LOSS}` : '';
      if (this.#around.interrupt.aborted) {
        if (unsure) this.#notice('warning', `${this.#gone}.${unsure}`);
      } else {
        const cause = error instanceof SetupError ? error.message : `${this.#gone}: ${messageOf(error)}`;
        if (this.#plan.queue.isNews(cause.split('\n')[0]!)) this.#notice('error', cause + unsure);
      }
      return undefined;
    }
  }

  async #open(target: Target): Promise<void> {
    const warn = (text: string, level?: 'error'): void => {
      if (this.#plan.queue.isNews(text)) this.#notice(level ?? 'warning', text);
    };
    const reporting = { notice: this.#notice.bind(this), notRestored: this.#notRestored.bind(this) };
    const session = this.#around.profile ? new ProfileSession(target, warn, reporting) : new Session(target, warn);
    this.#session = session;
    await session.open(this.#around.interrupt);
    const facts = await gatherFacts(session.helper);
    this.#release = facts.release;
    if (this.#plan.queue.isNews('facts'))
      this.#around.emit({ type: 'machine', machine: this.#plan.label, facts, bootId: session.identity.bootId });
    const { ltpRoot, sudoRefusal } = target;
    if (sudoRefusal) this.#notice('warning', `going on without root: ${sudoRefusal}`);
    if (ltpRoot && !(await session.helper.exists(`${ltpRoot}/testcases/bin`))) {
      throw new SetupError(`--ltp-root: the machine has no ${ltpRoot}/testcases/bin`);
    }
  }

  async #reopen(session: Session): Promise<void> {
    const { bootId } = session.identity;
    const isVm = session.target.kind === 'vm';
    this.#notice('info', isVm ? 'booting the guest again' : 'connecting again');
    await session.reopen(this.#around.interrupt);
    if (!isVm && session.identity.bootId !== bootId) this.#notice('warning', 'the machine has restarted');
  }

  #reportUndone(): void {
    for (const note of this.#session?.takeUndone() ?? []) {
      if (note.error) this.#notRestored(describeStuck(note));
      else this.#notice('warning', `left by an earlier test, and now undone: ${describeUndo(note)}`);
    }
  }

  #notRestored(message: string): void {
    const cure =
      this.#plan.target?.kind === 'vm' ? '' : '\nThe machine is left changed. `tunecheck restore` tries again.';
    this.#notice('error', message + cure);
  }

  #notice(level: NoticeEvent['level'], text: string): void {
    this.#around.emit({ type: 'notice', level, machine: this.#plan.label, text });
  }

  #report(attempt: Attempt, line: Line, tally: Tally, overrides: Partial<ResultEvent> = {}): void {
    const { status, counts, log, kernelLog, exitCode } = tally;
    const occasion = { testcase: line.invocation?.testcase.name ?? '', release: this.#release ?? '' };
    const { checks, known } = applyFindings(findings, { ...occasion, strict: this.#around.strict }, tally);
    this.#around.emit({
      type: 'result',
      ...attempt,
      status,
      reason: status === 'skip' ? checks[0]?.reason : undefined,
      denied: status === 'skip' ? tally.denied : undefined,
      seconds: 0,
      ...{ checks, counts, log, kernelLog, exitCode },
      rerun: this.#plan.rerun(line),
      known: (this.#release && this.#around.knownFailure(line.tag, this.#release)) ?? known,
      ...overrides,
    });
  }
}
