// What the benchmarks share: whole runs of the command line, with their results read back.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { ResultEvent } from '../lib/base/events.ts';
import { readJournal } from '../lib/reports/journal.ts';
import { Run } from '../lib/reports/run.ts';
import { tunecheck } from '../test/support/cli.ts';

export interface Outcome {
  exitCode?: number;
  results: ResultEvent[];
  stderr: string;
}

export async function runOnce(args: string[]): Promise<Outcome> {
  const out = fs.mkdtempSync(path.join(os.tmpdir(), 'tunecheck-bench-'));
  try {
    const { exitCode, stderr } = await tunecheck(['run', ...args, '--out', out]);
    return {
      exitCode,
      stderr,
      results: fs.existsSync(`${out}/journal.jsonl`) ? Run.from(readJournal(out)).results : [],
    };
  } finally {
    fs.rmSync(out, { recursive: true });
  }
}

/** A line for each check that failed, broke or warned and is no finding, or else the reason why the run did not end well. */
export function troubleOf({ exitCode, results, stderr }: Outcome): string[] {
  const lines = results.flatMap(({ test, checks, exitCode, log }) =>
    checks
      .filter(({ verdict, known }) => verdict !== 'pass' && verdict !== 'skip' && !known)
      .map(
        ({ verdict, name, details }) =>
          `${verdict}: ${test}: ${name} ${JSON.stringify(exitCode ? log : (details ?? {}))}`,
      ),
  );
  return lines.length > 0 || exitCode === 0 ? lines : [`exit ${exitCode}: ${stderr}`];
}

export async function inParallel<T>(items: T[], jobs: number, work: (item: T) => Promise<void>): Promise<void> {
  const waiting = [...items];
  const lane = async (): Promise<void> => {
    while (waiting.length > 0) await work(waiting.shift()!);
  };
  await Promise.all(Array.from({ length: Math.max(jobs, 1) }, lane));
}
