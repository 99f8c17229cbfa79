// One trial of the fault campaign: start a run on a lab guest, break something at a random moment, look at the damage.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventsOf, type Running, textOf, until } from './cli.ts';
import type { Lab } from './lab.ts';

const CONTROLLER_SIGNALS = ['SIGKILL', 'SIGTERM', 'SIGHUP'] as const;
const HELPER_FAULTS = ['helper killed', 'helper and guard killed'] as const;
export const FAULTS = {
  local: [...CONTROLLER_SIGNALS, ...HELPER_FAULTS],
  ssh: [...CONTROLLER_SIGNALS, ...HELPER_FAULTS, 'connection cut'],
} as const;

export interface Trial {
  target: 'local' | 'ssh';
  fault: (typeof FAULTS.ssh)[number];
  /** From 0 to 1: where in the run the fault falls. */
  moment: number;
  resume: boolean;
}

const LINES = [
  'first borrow',
  'starving overcommit_memory -R 0',
  'outside echo 33 >/proc/sys/vm/vfs_cache_pressure; setsid nc -l -p 7 & sleep 0.1',
  'second borrow',
  'roomy overcommit_memory -R 200',
  'third borrow',
];

const GUEST_DIR = '/opt/trial';

/** With both processes gone in the instant that nothing can be committed, nothing could start to replay the record. */
function linesFor(fault?: Trial['fault']): string[] {
  return LINES.filter((line) => fault !== 'helper and guard killed' || !line.startsWith('starving'));
}

/** The same few operations, whether the controller is on the host or in the guest. */
interface Controller {
  start: () => Promise<{ running: Running; signal: (name: NodeJS.Signals) => unknown }>;
  command: (...args: string[]) => Running;
  journal: () => Promise<string>;
  out: string;
}

function overSsh(lab: Lab, lines: string[]): Controller {
  const out = path.join(lab.dir, 'trial');
  const testcases = path.join(import.meta.dirname, 'testcases');
  return {
    out,
    start: () => {
      fs.rmSync(out, { recursive: true, force: true });
      fs.writeFileSync(`${out}.runtest`, lines.join('\n'));
      const running = lab.tunecheck([
        'run',
        `${out}.runtest`,
        '--target',
        'ssh://lab',
        '--allow-disruptive',
        '--testcases',
        testcases,
        '--out',
        out,
      ]);
      return Promise.resolve({ running, signal: (name) => running.kill(name) });
    },
    command: (...args) => lab.tunecheck(args[0] === 'restore' ? [...args, '--target', 'ssh://lab'] : args),
    journal: () => Promise.resolve(textOf(`${out}/journal.jsonl`)),
  };
}

function inGuest(lab: Lab, lines: string[]): Controller {
  const out = `${GUEST_DIR}/out`;
  return {
    out,
    start: async () => {
      await lab.sh(
        `rm -rf ${GUEST_DIR}; mkdir ${GUEST_DIR}; cat >${GUEST_DIR}/lines <<'END'\n${lines.join('\n')}\nEND`,
      );
      const run = `tunecheck run lines --target local --allow-disruptive --testcases /opt/testcases --out ${out}`;
      const running = lab.sh(`cd ${GUEST_DIR}; echo $$ >pid; exec ${run}`);
      return { running, signal: (name) => lab.sh(`kill -${name.slice(3)} $(cat ${GUEST_DIR}/pid)`) };
    },
    command: (...args) => lab.sh(`tunecheck ${args.join(' ')}`),
    journal: async () => `${(await lab.sh(`cat ${out}/journal.jsonl; echo`)).stdout}`,
  };
}

/** Calls back at the TAP plan, which is out just before the helper starts, and then at each result. */
function onProgress(running: Running, reached: (finishedLines: number) => void): void {
  let [text, marks] = ['', 0];
  running.stdout.on('data', (chunk: Buffer) => {
    text += chunk.toString();
    const count = text.match(/^(1\.\.|ok |not ok )/gm)?.length ?? 0;
    while (marks < count) reached(marks++);
  });
}

/** How long each line of an undisturbed run lasts. The first includes the helper's start. */
export async function measureRun(lab: Lab, target: Trial['target']): Promise<Map<string, number>> {
  const { running } = await (target === 'ssh' ? overSsh : inGuest)(lab, LINES).start();
  const times: number[] = [];
  onProgress(running, () => times.push(performance.now()));
  const { exitCode, all } = await running;
  if (exitCode !== 0 || /# SKIP/.test(all.replace(/^ .*/gm, '')))
    throw new Error(`the undisturbed run did not pass:\n${all}`);
  return new Map(LINES.map((line, at) => [line, times[at + 1]! - times[at]!]));
}

/** Counts from the last result, not from the start, so that every line gets its share however busy the host is. */
async function reach(running: Running, moment: number, lineMs: number[]): Promise<void> {
  const line = Math.floor(moment * lineMs.length);
  const begun = new Promise((resolve) => onProgress(running, (finished) => finished === line && resolve(line)));
  await Promise.race([begun, running]);
  await sleep((moment * lineMs.length - line) * lineMs[line]!);
}

export async function killHelpers(lab: Lab, fault: Trial['fault']): Promise<void> {
  const names = fault === 'helper killed' ? 'help' : '(help|guard)';
  await lab.sh(`kill -9 $(grep -lsE '^tunecheck-${names}' /proc/[0-9]*/comm | cut -d/ -f3)`);
}

export function differences(before: string, after: string): string[] {
  const [old, now] = [new Set(before.split('\n')), new Set(after.split('\n'))];
  return [
    ...[...old].filter((line) => !now.has(line)).map((line) => `- ${line}`),
    ...[...now].filter((line) => !old.has(line)).map((line) => `+ ${line}`),
  ];
}

/** Returns what went wrong, and whether the fault disturbed the run. */
export async function runTrial(
  lab: Lab,
  trial: Trial,
  lineMs: Map<string, number>,
  clean: string,
): Promise<{ problems: string[]; hit: boolean }> {
  const { target, fault } = trial;
  const lines = linesFor(fault);
  const controller = (target === 'ssh' ? overSsh : inGuest)(lab, lines);
  const { running, signal } = await controller.start();
  await reach(
    running,
    trial.moment,
    lines.map((line) => lineMs.get(line)!),
  );

  if (fault === 'connection cut') {
    lab.relay.cut();
  } else if (fault === 'helper killed') {
    await killHelpers(lab, fault);
  } else if (fault === 'helper and guard killed') {
    // The controller would start a new helper, which restores. Without it, that is left to `restore`.
    await signal('SIGSTOP');
    await killHelpers(lab, fault);
    await signal('SIGKILL');
  } else {
    await signal(fault);
  }
  const { stdout, exitCode } = await running;
  const problems: string[] = [];
  if (fault === 'helper and guard killed') {
    const restored = await controller.command('restore');
    if (restored.failed) problems.push(`restore failed: ${restored.all}`);
  }
  // A killed controller's ssh lives on until the target has seen the end of its input.
  await until('ssh has ended', async () => (await lab.relay.clients()) === 0);
  await lab.idle();
  problems.push(...differences(clean, await lab.snapshot()));

  const journal = await controller.journal();
  problems.push(...checkJournal(stdout, journal));
  if (trial.resume) problems.push(...(await checkResume(controller, journal, lines.length)));
  return { problems, hit: exitCode !== 0 };
}

export function checkJournal(tap: string, journal: string): string[] {
  const results = eventsOf(journal).filter((event) => event.type === 'result');
  const shown = [...tap.matchAll(/^(?:not )?ok \d+ (?:- )?(\w+)/gm)].map(([, tag]) => tag);
  return [
    ...shown
      .filter((tag) => !results.some(({ test }) => test === tag))
      .map((tag) => `the result of ${tag} was shown, but is not in the journal`),
    ...results.filter(({ status }) => status === 'fail').map(({ test }) => `the fault made ${test} blame the kernel`),
  ];
}

export async function checkResume(
  controller: Omit<Controller, 'start'>,
  before: string,
  lines: number,
): Promise<string[]> {
  const { all } = await controller.command('run', '--resume', controller.out);
  const after = await controller.journal();
  const finished = eventsOf(after).filter((event) => event.type === 'result' && event.status !== 'not-run');
  return [
    ...(after.startsWith(before.slice(0, before.lastIndexOf('\n') + 1)) ? [] : ['--resume rewrote the journal']),
    ...(finished.length === lines
      ? []
      : [`after --resume ${finished.length} of ${lines} lines have a result:\n${all}`]),
  ];
}
