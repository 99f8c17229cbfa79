// `tunecheck run`: joins the runner to the reports.
import path from 'node:path';
import { usageOf } from '../api/options.ts';
import { EXIT, messageOf, UsageError } from '../base/errors.ts';
import type { Event, JournalEvent, Listener } from '../base/events.ts';
import { parseCommand } from '../inputs/runtest.ts';
import { lockFolder } from '../reports/folder-lock.ts';
import { createResultFolder, openResultFolder } from '../reports/folder.ts';
import { formatNotice, prettyReporter } from '../reports/pretty.ts';
import { exitCodeOf, Run } from '../reports/run.ts';
import { tapReporter } from '../reports/tap.ts';
import { printable } from '../reports/text.ts';
import type { RunSetup } from '../runner/machines.ts';
import { invocationOf, makePlan, type Plan } from '../runner/plan.ts';
import { describeSetting } from '../runner/profile-lines.ts';
import { machinesOf, type RunRequest } from '../runner/request.ts';
import { headerOf, prepareRun } from '../runner/run.ts';
import type { RemoteReader } from '../runner/suites.ts';
import { defaultFormat } from './flags.ts';
import { watchInterrupts } from './interrupt.ts';
import { type RunFlags, runFlags } from './run-flags.ts';
import { withSession } from './session.ts';
import { tell } from './tell.ts';
import { loadTestcases } from './testcases.ts';

function requestOf(flags: RunFlags): RunRequest {
  const { suites = [], command, only = [], skip = [], shard, testcases = [], timeout, repeat = 1, jobs } = flags;
  const { target: targets = [], kernel: kernels = [], append, memory, cpus, swap, numa, arch, disposable } = flags;
  return {
    ...{ suites, command, only, skip, shard, testcases, timeout, repeat, jobs },
    ...{ targets, kernels, append, memory, cpus, swap, numa, arch, disposable },
    profiles: flags.profile,
    skipFile: flags['skip-file'],
    knownFailures: flags['known-failures'],
    modules: flags.modules,
    strict: flags.strict,
    ltpRoot: flags['ltp-root'],
    failFast: flags['fail-fast'] ?? false,
    allowDisruptive: flags['allow-disruptive'] ?? false,
  };
}

function printNotice(event: Event): void {
  if (event.type === 'notice') process.stderr.write(`${formatNotice(event)}\n`);
}

function screenListeners(format: 'tap' | 'pretty'): Listener[] {
  if (format === 'pretty') return [prettyReporter(process.stdout, process.stderr)];
  return [tapReporter((text) => process.stdout.write(text)), printNotice];
}

/** An LTP install that only machines behind ssh have is read on the first of them. */
function remoteReader(request: RunRequest): RemoteReader | undefined {
  const machines = machinesOf(request).map(({ options }) => options);
  if (!machines.every(({ target }) => target?.startsWith('ssh:'))) return undefined;
  return (file) =>
    withSession(machines[0]!, async ({ helper: machine }) => {
      const { error, data } = await machine.tryRead(file);
      if (error && error !== 'ENOENT') throw new UsageError(`cannot read ${file} on ${machines[0]!.target}: ${error}`);
      return error ? undefined : data;
    });
}

/** Prints the plan as a runtest file, after a profile's settings. */
function dryRun({ lines }: Plan): number {
  const rows = lines.map((line) => {
    const row = line.setting ? describeSetting(line) : `${line.name} ${line.command}`;
    return line.skip ? `# ${row}  # ${line.skip}` : row;
  });
  process.stdout.write(rows.map((row) => `${process.stdout.isTTY ? printable(row) : row}\n`).join(''));
  if (lines.some(({ skip }) => !skip)) return EXIT.ok;
  tell('no line would run');
  return EXIT.nothingChecked;
}

async function conduct(
  setup: Omit<RunSetup, 'emit' | 'interrupt'>,
  flags: RunFlags,
  out?: string,
  past: JournalEvent[] = [],
): Promise<number> {
  // Until the run begins there is no journal, and notices go straight to stderr.
  let listeners: Listener[] = [printNotice];
  const emit: Listener = (event) => listeners.forEach((listener) => listener(event));
  const interrupt = new AbortController();
  const resume = past.length > 0;
  if (out !== undefined && !resume) {
    createResultFolder(out);
    await lockFolder(out);
  }
  const start = await prepareRun({ ...setup, emit, interrupt: interrupt.signal });

  const folder = out === undefined ? undefined : openResultFolder(out, { resume });
  const run = new Run();
  listeners = [(event) => run.add(event), ...screenListeners(flags.format ?? defaultFormat())];
  const stored = Run.from(past);
  if (resume) emit(stored.header);
  for (const result of stored.results) if (setup.earlier?.isDone(result)) emit(result);
  if (folder) listeners.unshift(folder.listener);
  emit(resume ? { type: 'resume', startedAt: new Date().toISOString() } : headerOf(setup.request, setup.plan));

  watchInterrupts(interrupt, (text) => emit({ type: 'notice', level: 'info', text }));
  process.on('uncaughtException', (error) => {
    emit({
      type: 'notice',
      level: 'error',
      text: `a testcase threw outside its run; is an await missing? ${messageOf(error)}`,
    });
  });
  await start();
  await folder?.finish();
  return exitCodeOf(run);
}

async function resume(folder: string, flags: RunFlags): Promise<number> {
  const given = Object.keys(runFlags).filter((name) => flags[name as keyof RunFlags] !== undefined);
  const extra =
    flags.suites?.[0] ?? given.filter((name) => name !== 'resume' && name !== 'format').map((name) => `--${name}`)[0];
  if (extra) throw new UsageError(`--resume goes on with the run's own settings, so it takes no ${extra}`);
  const out = path.resolve(folder);
  await lockFolder(folder);
  const past = (await import('../reports/journal.ts')).readJournal(folder);
  const { resumeFrom } = await import('../runner/resume.ts');
  return conduct(await resumeFrom(past, loadTestcases), flags, out, past);
}

export async function run(flags: RunFlags): Promise<number> {
  if (flags.resume !== undefined) return resume(flags.resume, flags);
  const request = requestOf(flags);
  const registry = await loadTestcases(request.testcases);
  const single = request.command === undefined ? undefined : invocationOf(parseCommand(request.command), registry);
  if (single?.help) {
    console.log(usageOf(single.testcase));
    return EXIT.ok;
  }
  const plan = await makePlan(request, registry, remoteReader(request));
  for (const text of plan.warnings) printNotice({ type: 'notice', level: 'warning', text });
  return flags['dry-run'] ? dryRun(plan) : conduct({ request, plan }, flags, flags.out);
}
