// Tries a whole profile on one machine. A setting that wrecks it is found, named and left out.
import { Checks } from '../../api/checks.ts';
import { requireNeeds } from '../../api/needs.ts';
import { BrokenError, DeniedError, SkipError } from '../../base/errors.ts';
import type { Check } from '../../base/events.ts';
import { after, EMULATION_SLOWDOWN, timeoutMultiplier } from '../../base/patience.ts';
import { Machine } from '../../machine/machine.ts';
import { succeeded } from '../../machine/process.ts';
import type { Session } from '../../machine/session.ts';
import { LostError } from '../../protocol/connection.ts';
import { lastLines } from '../../targets/transport.ts';
import { effectiveSettings, type Profile, type Setting } from '../setting.ts';
import { applyAll, type Rules, type Write } from './apply.ts';
import { findTargets, unmetConditions } from './files.ts';
import { Judge, originOf, promiseOf } from './judge.ts';

const PASS_SECONDS = 60;
const SETTING_SECONDS = 1;
const PROBE_BYTES = 2 ** 20;
/** For what a write sets going, such as reclaim, to do its harm before the next write gets the blame. */
const SETTLE_MS = 100;
const CONSOLE_LINES = 60;

export interface Harm {
  cause: string;
  kernelLog: string;
  /** The setting that was written last, in a careful pass. */
  culprit?: Setting;
}

export interface Verdict {
  checks: Check[];
  kernelLog?: string;
  /** The cause and the cure, if it skips for want of root or write access. */
  denied?: string;
}

export interface Trial {
  /** By the setting's path. */
  verdicts: Map<string, Verdict>;
  writes: Write[];
  /** What went wrong with the machine, and cannot be laid to one setting. */
  unexplained?: Harm;
}

/** Why the machine cannot start a small program, if so. */
async function starvation(machine: Machine): Promise<string | undefined> {
  const { used } = machine.session;
  const slots = used.workers;
  try {
    const worker = await machine.worker();
    const area = worker.mmap(PROBE_BYTES);
    const steps = [worker.exec(), area, worker.touch(area, PROBE_BYTES), worker.stop()] as const;
    const [started, mapped] = await machine.batch(steps);
    used.workers = slots;
    succeeded(started, 'execute a program');
    succeeded(mapped, 'map memory');
    return undefined;
  } catch (error) {
    if (!(error instanceof BrokenError) || machine.signal.aborted) throw error;
    return `no program can run any more (${error.message})`;
  }
}

async function harmOfLoss(session: Session, lost: LostError): Promise<Omit<Harm, 'culprit'>> {
  const lastWords = await session.lastWords();
  const loss = session.target.kind !== 'vm' ? lost.message : lost.silent ? 'the guest hangs' : 'the guest went down';
  return {
    cause: /Kernel panic.*/.exec(lastWords)?.[0].trim() ?? loss,
    kernelLog: lastLines(lastWords, CONSOLE_LINES),
  };
}

/** A careful pass looks at the machine after each write, and so can tell which one did harm. */
async function onePass(
  session: Session,
  machine: Machine,
  profile: Profile,
  { careful, denial }: { careful: boolean; denial?: string },
): Promise<{ writes: Write[]; harm?: Harm }> {
  let culprit: Setting | undefined;
  let fault: Harm | undefined;
  let starved: Harm | undefined;
  const examine = async (): Promise<void> => {
    const cause = machine.disposable && !denial ? await starvation(machine) : undefined;
    const { log, trouble, excerpt } = await session.kernelLog.take(machine);
    // A later setting may end it, as a new ratio does after vm.overcommit_memory = 2.
    starved = cause ? (starved ?? { cause, kernelLog: lastLines(log, CONSOLE_LINES), culprit }) : undefined;
    if (trouble[0]) fault ??= { cause: `the kernel reports a fault: ${trouble[0]}`, kernelLog: excerpt, culprit };
  };
  const watch: Rules['watch'] = async ({ setting }, write) => {
    culprit = setting;
    await write();
    await machine.sleep(SETTLE_MS);
    await examine();
  };

  const slowdown = timeoutMultiplier() * (session.target.emulated ? EMULATION_SLOWDOWN : 1);
  const seconds = (PASS_SECONDS + SETTING_SECONDS * profile.settings.length) * slowdown;
  const timer = after(seconds, () => session.abandon('the machine no longer gets anything done'));
  try {
    const writes = await applyAll(machine, await findTargets(machine, profile), { denial, ...(careful && { watch }) });
    await examine();
    return { writes, harm: fault ?? starved };
  } catch (error) {
    if (!(error instanceof LostError) || !machine.disposable) throw error;
    const loss = await harmOfLoss(session, error);
    return { writes: [], harm: fault ?? { ...loss, culprit: starved?.culprit ?? culprit } };
  } finally {
    clearTimeout(timer);
  }
}

async function denialOn(machine: Machine): Promise<SkipError | undefined> {
  try {
    await requireNeeds({ tunables: ['vm.overcommit_memory'] }, machine, false);
    return undefined;
  } catch (error) {
    if (error instanceof SkipError) return error;
    throw error;
  }
}

function cureForHarm({ kind }: Machine): string {
  const sized = "if the value is meant for a larger machine, give the guest that one's --memory and --cpus; else ";
  return `${kind === 'vm' ? sized : ''}change the value or remove the line`;
}

/** Leaves the machine under the profile, without the settings that wreck it. */
export async function tryProfile(session: Session, whole: Profile, signal: AbortSignal): Promise<Trial> {
  const machine = new Machine(session, signal);
  const denial = await denialOn(machine);
  const unmet = await unmetConditions(machine, whole);
  const applying = whole.settings.filter((setting) => !unmet.has(setting));
  const harms = new Map<Setting, Harm>();
  let unexplained: Harm | undefined;
  let writes: Write[];

  for (let careful = false; ; careful = true) {
    const profile = { ...whole, settings: applying.filter((setting) => !harms.has(setting)) };
    const pass = await onePass(session, machine, profile, { careful, denial: denial?.message });
    const { harm } = pass;
    writes = pass.writes;
    if (harm) unexplained = harm.culprit ? undefined : harm;
    if (!harm || !machine.disposable) break;
    if (harm.culprit) harms.set(harm.culprit, harm);
    else if (careful) throw new BrokenError(`before the first setting, ${harm.cause}`);
    await (session.lost ? session.reopen(signal) : machine.reboot());
    session.kernelLog.takeReceived();
  }

  const verdicts = new Map<string, Verdict>();
  const checksOf = ({ path }: Setting, more: Partial<Verdict> = {}): Checks => {
    const verdict = Object.assign(verdicts.get(path) ?? { checks: [] }, more);
    verdicts.set(path, verdict);
    return new Checks((check) => verdict.checks.push(check));
  };
  for (const [setting, { cause, kernelLog }] of harms) {
    const details = { ...originOf(setting), cause: `it wrecks the machine: ${cause}`, cure: cureForHarm(machine) };
    checksOf(setting, { kernelLog }).that(promiseOf({ setting, path: setting.path }), false, details);
  }
  // Their conditions are met, so they override like any other.
  const finals = effectiveSettings(applying.map((setting) => ({ ...setting, when: undefined })));
  const finalOf = new Map(finals.map((setting) => [setting.path, setting]));
  const lastOf = new Map(applying.map((setting) => [setting.path, setting]));
  const judge = new Judge(machine, writes, whole.modules);
  for (const write of writes.filter(({ setting }) => lastOf.get(setting.path) === setting)) {
    const denied = denial instanceof DeniedError && write.skip === denial.message ? denial.denied : undefined;
    write.setting = finalOf.get(write.setting.path)!;
    await judge.judge(write, checksOf(write.setting, { denied }));
  }
  for (const [setting, reason] of [...unmet].reverse()) {
    if (!verdicts.has(setting.path))
      checksOf(setting).skip(promiseOf({ setting, path: setting.path }), reason, originOf(setting));
  }
  return { verdicts, writes, unexplained };
}
