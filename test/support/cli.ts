// Runs the real command line, as a user would.
import fs from 'node:fs';
import path from 'node:path';
import { execa, type ResultPromise } from 'execa';
import type { JournalEvent, ResultEvent } from '../../lib/base/events.ts';
import { packageRoot } from '../../lib/base/paths.ts';
import { readJournal } from '../../lib/reports/journal.ts';
import { Run } from '../../lib/reports/run.ts';

export const CLI = path.join(packageRoot, 'bin/tunecheck.js');

export interface CliOptions {
  env?: Record<string, string>;
  cwd?: string;
}

export type Running = ResultPromise<{ reject: false; all: true }>;

/** A child of tap would otherwise load tap's own hooks too. */
export const PLAIN_NODE = { NODE_OPTIONS: '' };

export function tunecheck(args: string[], { env, cwd }: CliOptions = {}): Running {
  return execa(process.execPath, [CLI, ...args], { reject: false, all: true, cwd, env: { ...PLAIN_NODE, ...env } });
}

/** A folder's results, by tag. */
export function resultsIn(dir: string): Record<string, ResultEvent> {
  return Object.fromEntries(Run.from(readJournal(dir)).results.map((result) => [result.test, result]));
}

export function eventsOf(journal: string): JournalEvent[] {
  return (journal.match(/.+\n/g) ?? []).map((line) => JSON.parse(line) as JournalEvent);
}

/** Waits until a condition holds, and fails if it does not within a minute or two. */
export async function until(what: string, holds: () => unknown, seconds = 120): Promise<void> {
  for (const deadline = Date.now() + seconds * 1000; !(await holds());) {
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
}

export function textOf(file: string): string {
  return fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : '';
}
