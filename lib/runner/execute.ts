// One execution of one line: its time limit, the restoring after it, and what the kernel said.
import { BrokenError, messageOf } from '../base/errors.ts';
import { after, EMULATION_SLOWDOWN, patienceSeconds, settlesWithin, timeoutMultiplier } from '../base/patience.ts';
import { quote } from '../base/units.ts';
import { findTunable } from '../catalogue/index.ts';
import { tunableName } from '../catalogue/names.ts';
import { describeStuck, describeUndo, isValue } from '../catalogue/undone.ts';
import type { KernelReport } from '../machine/kernel-log.ts';
import { Machine } from '../machine/machine.ts';
import type { Aftermath, Session } from '../machine/session.ts';
import { LostError } from '../protocol/connection.ts';
import { lastLines } from '../targets/transport.ts';
import { OUTSIDE_TIMEOUT_SECONDS, runOutside } from './outside.ts';
import type { Line } from './plan.ts';
import type { Tally } from './tally.ts';
import { runTestcase } from './testcase.ts';

const CONSOLE_LINES = 100;
const KERNEL_LOG_LINES = 300;
const OVER = new BrokenError('the test is over: is an await missing?');

export interface Rules {
  /** For the whole line, in place of the testcase's own limit. */
  timeoutSeconds?: number;
  allowDisruptive: boolean;
  /** Puts the run's profile in force. */
  enter?: (machine: Machine) => Promise<void>;
}

/** Runs the line until it ends, times out or is interrupted, whichever is first. */
async function runInTime(
  line: Line,
  session: Session,
  tally: Tally,
  rules: Rules,
  interrupt: AbortSignal,
): Promise<void> {
  const cutOff = new AbortController();
  const stopped = new Promise<never>((_, reject) =>
    cutOff.signal.addEventListener('abort', () => reject(cutOff.signal.reason as Error)),
  );
  const onInterrupt = (): void => cutOff.abort(new BrokenError('interrupted'));
  const limit = (seconds: number): NodeJS.Timeout =>
    after(seconds, () => cutOff.abort(new BrokenError(`timed out after ${seconds}s`)));
  let timer = rules.timeoutSeconds === undefined ? undefined : limit(rules.timeoutSeconds);
  const allow = (seconds: number): void => {
    if (rules.timeoutSeconds !== undefined || cutOff.signal.aborted) return;
    clearTimeout(timer);
    timer = limit(seconds * timeoutMultiplier() * (session.target.emulated ? EMULATION_SLOWDOWN : 1));
  };
  const machine = new Machine(
    session,
    cutOff.signal,
    (text) => cutOff.signal.aborted || tally.print(Buffer.from(`${text}\n`)),
  );

  interrupt.addEventListener('abort', onInterrupt);
  try {
    if (!line.invocation) allow(OUTSIDE_TIMEOUT_SECONDS);
    const { allowDisruptive, enter } = rules;
    const running = line.invocation
      ? runTestcase(line.invocation, { machine, tally, allow, allowDisruptive, enter })
      : Promise.resolve(enter?.(machine)).then(() => runOutside(line.command, machine, tally));
    await Promise.race([running, stopped]);
  } finally {
    clearTimeout(timer);
    interrupt.removeEventListener('abort', onInterrupt);
    cutOff.abort(OVER);
  }
}

function addException(tally: Tally, error: unknown): void {
  // Anything but a BrokenError is a bug in the testcase, so it comes with its place.
  const stack = error instanceof Error && !(error instanceof BrokenError) ? error.stack : undefined;
  tally.conclude('broken', messageOf(error), stack ? { stack } : undefined);
}

function addKernelReport(tally: Tally, { log, excerpt, trouble, taint, lost }: KernelReport): void {
  tally.kernelLog = excerpt || lastLines(log, KERNEL_LOG_LINES);
  if (trouble.length > 0) tally.conclude('fail', 'the kernel must not oops or warn', { reported: trouble.join('\n') });
  if (taint.faults) tally.conclude('fail', 'the kernel must not become tainted', { 'new taint': taint.faults });
  if (taint.oddities) {
    tally.conclude('warn', 'the kernel became tainted, by no fault of its own', { 'new taint': taint.oddities });
  }
  // No failure, and the test did its own job: a healthy kernel may log a lot, and LTP's kmsg01 floods it on purpose.
  if (lost) {
    tally.conclude('warn', 'kernel messages were overwritten unread, so an oops or warning may have been missed', {
      lost,
      cure: 'boot with a larger log, such as log_buf_len=4M',
    });
  }
}

async function addLoss(tally: Tally, session: Session, lost: LostError): Promise<void> {
  const lastWords = await session.lastWords();
  const panic = /Kernel panic.*/.exec(lastWords)?.[0];
  if (session.target.kind !== 'vm') {
    return tally.conclude(
      'broken',
      lost.message,
      lastWords ? { [session.target.kind]: lastLines(lastWords, 5) } : undefined,
    );
  }
  const earlier = tally.status === 'fail' && tally.kernelLog ? `${tally.kernelLog}\nThe console's last lines:\n` : '';
  tally.kernelLog = earlier + lastLines(lastWords, CONSOLE_LINES);
  if (panic) tally.conclude('broken', 'the kernel panicked', { console: panic });
  else tally.conclude('broken', lost.silent ? `the guest hangs: ${lost.message}` : 'the guest went down');
}

async function restore(session: Session): Promise<Aftermath | undefined> {
  const restoring = session.restore();
  if (!(await settlesWithin(4 * patienceSeconds('SILENCE'), restoring))) session.abandon('restoring does not end');
  return restoring.catch((error: unknown) => {
    if (error instanceof LostError) return undefined;
    throw error;
  });
}

/** Fills the tally. Returns a message for each thing that could not be restored. */
export async function execute(
  line: Line,
  session: Session,
  tally: Tally,
  rules: Rules,
  interrupt: AbortSignal,
): Promise<string[]> {
  try {
    await runInTime(line, session, tally, rules, interrupt);
    if (tally.isEmpty) throw new BrokenError('the test reported nothing');
  } catch (error) {
    if (!(error instanceof LostError)) addException(tally, error);
  }

  const report = await restore(session);
  addKernelReport(tally, report ?? session.kernelLog.takeReceived());
  if (!report) await addLoss(tally, session, session.lost!);

  for (const { tunable, was, now } of report?.drift ?? []) {
    const why = findTunable(tunable) ? 'it is a one-way switch' : 'the catalogue lacks it';
    tally.conclude('warn', `left ${tunable} changed`, { was: quote(was), now: quote(now), restored: `no: ${why}` });
  }
  const undone = session.takeUndone();
  for (const note of undone) {
    if (note.error) tally.conclude('broken', describeStuck(note));
    else if (!line.invocation && isValue(note)) {
      tally.conclude('warn', `left ${tunableName(note.entry[1]!)} changed`, {
        found: quote(note.found),
        restored: describeUndo(note),
      });
    }
  }
  return undone.filter(({ error }) => error).map(describeStuck);
}
