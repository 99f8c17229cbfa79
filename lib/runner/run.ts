// A whole run: sets up its machines, then works through them side by side.
import { JOURNAL_VERSION, type ResultEvent, type RunEvent } from '../base/events.ts';
import { workingFolder } from '../base/paths.ts';
import { patienceSeconds } from '../base/patience.ts';
import { parseSeconds } from '../base/units.ts';
import { VERSION } from '../base/version.ts';
import { readKnownFailures } from '../inputs/known-failures.ts';
import { MachineRun, type Surroundings } from './machine-run.ts';
import { defaultJobs, planMachines, type RunSetup } from './machines.ts';
import type { Plan } from './plan.ts';
import { machinesOf, type RunRequest } from './request.ts';

export function headerOf(request: RunRequest, { lines, profile, shard }: Plan): RunEvent {
  // Only what the plain list of tests does not say.
  const notes = lines
    .filter(({ name, tag, skip, setting }) => skip ?? setting ?? name !== tag)
    .map(({ name, tag, skip, setting }) => ({ name, tag, skip, path: setting?.path }));
  return {
    type: 'run',
    version: JOURNAL_VERSION,
    tunecheck: VERSION,
    startedAt: new Date().toISOString(),
    machines: machinesOf(request).map(({ label }) => label),
    tests: lines.map(({ name, suite, command, position, origin }) => ({ name, suite, command, position, origin })),
    repeat: request.repeat,
    shard,
    // A release that knows no profiles would hand each setting to a shell. Without `notes`, it refuses to resume.
    settings: { cwd: workingFolder() ?? '', request, ...(profile ? { profile, profileNotes: notes } : { notes }) },
  };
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
    profile: setup.plan.profile,
    knownFailure: request.knownFailures === undefined ? () => undefined : readKnownFailures(request.knownFailures),
    strict: request.strict ?? false,
    interrupt,
    stopReason: () => (interrupt.aborted ? 'interrupted' : failed && request.failFast ? '--fail-fast' : undefined),
    emit: (event) => {
      failed ||= event.type === 'result' && failsRun(event);
      emit(event);
    },
  };
  const machines = machinesOf(request);
  const lanes = request.jobs ?? defaultJobs(machines);
  const waiting = await planMachines(setup, machines, lanes);

  return async () => {
    const started = performance.now();
    const work = async (): Promise<void> => {
      for (let next; (next = waiting.shift());) await new MachineRun(next, surroundings).run();
    };
    await Promise.all(Array.from({ length: Math.min(waiting.length, lanes) }, work));
    emit({ type: 'end', seconds: Math.round(performance.now() - started) / 1000, interrupted: interrupt.aborted });
  };
}
