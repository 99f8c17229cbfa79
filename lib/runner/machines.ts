// Sets up the machines of a run: their jobs, and a target for each guest. It touches none of them.
import path from 'node:path';
import { UsageError } from '../base/errors.ts';
import type { Attempt, Listener } from '../base/events.ts';
import { isFolder } from '../base/files.ts';
import { quote } from '../base/units.ts';
import { modulesOf } from '../profiles/try/files.ts';
import { createTarget } from '../targets/index.ts';
import { vmShape } from '../targets/options.ts';
import type { Voice } from '../targets/target.ts';
import { whyNoKvm } from '../targets/vm/qemu.ts';
import type { MachinePlan } from './machine-run.ts';
import type { Plan } from './plan.ts';
import { Queue } from './queue.ts';
import { type NamedMachine, rerunCommand, type RunRequest } from './request.ts';
import { guestsFor, type Job, longestFirst, roomFor, thisHost } from './spread.ts';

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

/** A machine behind ssh costs this one next to nothing. An emulated guest's CPUs share one thread. */
export function defaultJobs(machines: NamedMachine[]): number {
  const host = thisHost();
  const vm = machines.find(({ options }) => !options.target);
  if (!vm) return host.cores;
  const { arch, cpus, memoryBytes } = vmShape(vm.options);
  return roomFor({ cores: whyNoKvm(arch) ? 1 : cpus, memoryBytes }, host);
}

/** The guests of a machine share its console log, so with several, each line says whose it is. */
function voiceOf(emit: Listener, machine: string, guest: number, guests: number): Voice {
  const say = (bytes: Uint8Array): void => emit({ type: 'console', machine, bytes });
  let unfinished = '';
  const sayLines = (bytes: Uint8Array): void => {
    const lines = (unfinished + Buffer.from(bytes).toString('latin1')).split('\n');
    unfinished = lines.pop()!;
    say(Buffer.from(lines.map((line) => `guest ${guest}: ${line}\n`).join(''), 'latin1'));
  };
  return {
    notify: (text) => guest === 1 && emit({ type: 'notice', level: 'info', text }),
    console: guests > 1 ? sayLines : say,
  };
}

/** A plan for each guest of the machine, of which it may have `most`. */
async function planMachine(setup: RunSetup, { label, options }: NamedMachine, most: number): Promise<MachinePlan[]> {
  const { request, plan, emit } = setup;
  const jobs = jobsOf(label, setup);
  const runnable = jobs.filter(({ line }) => !line.skip && !line.refusal);
  const needsShell = runnable.some(({ line }) => !line.invocation && !line.setting);
  const ltpRoot = needsShell ? request.ltpRoot : undefined;
  if (ltpRoot !== undefined && !options.target?.startsWith('ssh:')) checkLtpRoot(ltpRoot);
  const provisions = { needsShell, ltpRoot, spareModules: plan.profile && modulesOf(plan.profile) };

  // What an outside command leaves behind may be meant for the lines after it.
  const maySpread = !options.target && plan.lines.every(({ invocation, setting }) => invocation ?? setting);
  const guests = maySpread ? guestsFor(runnable, most) : 1;
  // With --fail-fast, the failure that ends the run is to be the first in the file.
  const queue = new Queue(guests > 1 && !request.failFast ? longestFirst(jobs) : jobs, guests);
  const plans: MachinePlan[] = [];
  for (let guest = 1; guest <= guests; guest++) {
    const voice = voiceOf(emit, label, guest, guests);
    const target = runnable.length > 0 ? await createTarget(options, provisions, voice) : undefined;
    plans.push({ label, target, queue, rerun: (line) => rerunCommand(request, options, line) });
  }
  if (guests > 1)
    emit({ type: 'notice', level: 'info', text: `${guests} like guests share the lines; --jobs 1 keeps to one` });
  return plans;
}

/** Each machine gets one of the `lanes`, and the VMs divide those that are left. */
export async function planMachines(setup: RunSetup, machines: NamedMachine[], lanes: number): Promise<MachinePlan[]> {
  const plans: MachinePlan[] = [];
  let spare = Math.max(lanes - machines.length, 0);
  for (const [at, machine] of machines.entries()) {
    const vmsLeft = machines.slice(at).filter(({ options }) => !options.target).length;
    const guests = await planMachine(setup, machine, 1 + Math.ceil(spare / Math.max(vmsLeft, 1)));
    spare -= guests.length - 1;
    plans.push(...guests);
  }
  return plans;
}
