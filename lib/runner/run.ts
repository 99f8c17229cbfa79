// A whole run: sets up its machines, then works through them side by side.
import os from 'node:os';
import path from 'node:path';
import { UsageError } from '../base/errors.ts';
import { type Attempt, JOURNAL_VERSION, type Listener, type ResultEvent, type RunEvent } from '../base/events.ts';
import { isFolder } from '../base/files.ts';
import { readKnownFailures } from '../inputs/known-failures.ts';
import { workingFolder } from '../base/paths.ts';
import { patienceSeconds } from '../base/patience.ts';
import { createTarget } from '../targets/index.ts';
import { parseSeconds, quote } from '../base/units.ts';
import { VERSION } from '../base/version.ts';
import { type Job, MachineRun, type MachinePlan, type Surroundings } from './machine-run.ts';
import type { Plan } from './plan.ts';
import { machinesOf, rerunCommand, type RunRequest } from './request.ts';

/** What a resumed run knows of the one before it. */
export interface Earlier {
  isDone: (attempt: Attempt) => boolean;
  startedInBoot: (attempt: Attempt) => string | undefined;
}

export interface RunSetup {
  request: RunRequest;
  plan: Plan;
  earlier?: Earlier;
  emit: Listener;
  interrupt: AbortSignal;
}

export function headerOf(request: RunRequest, { lines, shard }: Plan): RunEvent {
  // Only what the plain list of tests does not say.
  const notes = lines
    .filter(({ name, tag, skip }) => skip ?? name !== tag)
    .map(({ name, tag, skip }) => ({ name, tag, skip }));
  return {
    type: 'run',
    version: JOURNAL_VERSION,
    tunecheck: VERSION,
    startedAt: new Date().toISOString(),
    machines: machinesOf(request).map(({ label }) => label),
    tests: lines.map(({ name, suite, command, position }) => ({ name, suite, command, position })),
    repeat: request.repeat,
    shard,
    settings: { cwd: workingFolder() ?? '', request, notes },
  };
}

function jobsOf(machine: string, { request, plan, earlier }: RunSetup): Job[] {
  return Array.from({ length: request.repeat }, (_, index) => index + 1).flatMap((round) =>
    plan.lines.flatMap((line) => {
      const attempt = { machine, test: line.name, round };
      return earlier?.isDone(attempt) ? [] : [{ line, round, startedInBoot: earlier?.startedInBoot(attempt) }];
    }),
  );
}

function checkLtpRoot(root: string): void {
  if (isFolder(path.join(root, 'testcases/bin'))) return;
  throw new UsageError(
    `--ltp-root ${quote(root)} has no testcases/bin: name the folder that LTP's \`make install\` filled`,
  );
}

async function planMachines(setup: RunSetup): Promise<MachinePlan[]> {
  const { request, emit } = setup;
  const plans: MachinePlan[] = [];
  for (const { label, options } of machinesOf(request)) {
    const jobs = jobsOf(label, setup);
    const runnable = jobs.filter(({ line }) => !line.skip && !line.refusal);
    const needsShell = runnable.some(({ line }) => !line.invocation);
    const ltpRoot = needsShell ? request.ltpRoot : undefined;
    if (ltpRoot !== undefined && !options.target?.startsWith('ssh:')) checkLtpRoot(ltpRoot);
    const voice = {
      notify: (text: string) => emit({ type: 'notice', level: 'info', text }),
      console: (bytes: Uint8Array) => emit({ type: 'console', machine: label, bytes }),
    };
    const target = runnable.length > 0 ? await createTarget(options, { needsShell, ltpRoot }, voice) : undefined;
    plans.push({ label, target, jobs, rerun: (line) => rerunCommand(request, options, line) });
  }
  return plans;
}

function failsRun({ status, known }: ResultEvent): boolean {
  return (status === 'fail' || status === 'broken') && known === undefined;
}

/** Does all that can go wrong through the user's input, and touches no machine. Returns the run itself. */
export async function prepareRun(setup: RunSetup): Promise<() => Promise<void>> {
  const { request, emit, interrupt } = setup;
  for (const limit of ['SILENCE', 'BOOT', 'RECONNECT'] as const) patienceSeconds(limit);
  let failed = false;
  const surroundings: Surroundings = {
    timeoutSeconds: request.timeout === undefined ? undefined : parseSeconds(request.timeout, '--timeout'),
    allowDisruptive: request.allowDisruptive,
    registry: setup.plan.registry,
    knownFailure: request.knownFailures === undefined ? () => undefined : readKnownFailures(request.knownFailures),
    interrupt,
    stopReason: () => (interrupt.aborted ? 'interrupted' : failed && request.failFast ? '--fail-fast' : undefined),
    emit: (event) => {
      failed ||= event.type === 'result' && failsRun(event);
      emit(event);
    },
  };
  const waiting = await planMachines(setup);

  return async () => {
    const started = performance.now();
    const lanes = Math.min(waiting.length, request.jobs ?? os.availableParallelism());
    const work = async (): Promise<void> => {
      for (let next; (next = waiting.shift());) await new MachineRun(next, surroundings).run();
    };
    await Promise.all(Array.from({ length: lanes }, work));
    emit({ type: 'end', seconds: Math.round(performance.now() - started) / 1000, interrupted: interrupt.aborted });
  };
}
