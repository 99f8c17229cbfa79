// One trial of the fault campaign on a run that two guests share.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventsOf, textOf, tunecheck, until } from './cli.ts';
import { checkJournal, checkResume } from './faults.ts';

export const SPREAD_FAULTS = ['SIGKILL', 'SIGTERM', 'SIGHUP', 'SIGINT', 'a guest killed'] as const;

const LINES = 6;

function guestsOf(controller: number): number[] {
  return (textOf(`/proc/${controller}/task/${controller}/children`).match(/\d+/g) ?? [])
    .filter((pid) => textOf(`/proc/${pid}/comm`).startsWith('qemu'))
    .map(Number);
}

/** `moment` is from 0 to 1. Returns what went wrong, and whether the fault disturbed the run. */
export async function runSpreadTrial(
  dir: string,
  fault: (typeof SPREAD_FAULTS)[number],
  moment: number,
): Promise<{ problems: string[]; hit: boolean }> {
  const out = path.join(dir, 'spread');
  fs.rmSync(out, { recursive: true, force: true });
  fs.writeFileSync(`${out}.runtest`, Array.from({ length: LINES }, (_, at) => `line${at} borrow -I 1\n`).join(''));
  const journal = (): string => textOf(`${out}/journal.jsonl`);
  const started = (): number => eventsOf(journal()).filter(({ type }) => type === 'start').length;
  const testcases = path.join(import.meta.dirname, 'testcases');
  const running = tunecheck([
    'run',
    `${out}.runtest`,
    '--testcases',
    testcases,
    '--kernel',
    'debian:6.1',
    '--jobs',
    '2',
    '--out',
    out,
  ]);
  await until('its moment has come', () => started() > Math.floor(moment * LINES));
  const guests = guestsOf(running.pid!);
  await sleep(((moment * LINES) % 1) * 900);
  if (fault === 'a guest killed') process.kill(guests[0]!, 'SIGKILL');
  else running.kill(fault);

  const { stdout, exitCode } = await running;
  await until('the guests have ended', () => guests.every((pid) => !/\) [^Z]/.test(textOf(`/proc/${pid}/stat`))));
  const problems = checkJournal(stdout, journal());
  if (guests.length !== 2) problems.push(`the run had ${guests.length} guests`);
  const others = eventsOf(journal()).filter((event) => event.type === 'result' && event.status !== 'pass');
  if (fault === 'a guest killed' && others.length > 1) problems.push(`one guest cost ${others.length} lines`);
  const controller = {
    out,
    journal: () => Promise.resolve(journal()),
    command: (...args: string[]) => tunecheck(args),
  };
  problems.push(...(await checkResume(controller, journal(), LINES)));
  return { problems, hit: exitCode !== 0 };
}
