// `report`, `merge` and `compare`. Each returns the exit code and throws a UsageError for bad input.
import { existsSync } from 'node:fs';
import path from 'node:path';
import { unwritable } from '../base/errors.ts';
import { compareRuns } from './compare/compare.ts';
import { comparisonMarkdown, comparisonText } from './compare/render.ts';
import { batched, readRun, writeReports, writeWhole } from './files.ts';
import { createResultFolder } from './folder.ts';
import { journalLine } from './journal-file.ts';
import { JOURNAL_FILE } from './layout.ts';
import { copyLogs, mergeEvents } from './merge.ts';
import { formatNotice, renderPretty } from './pretty.ts';
import { exitCodeOf, Run } from './run.ts';
import { checkBuilds, renderKcidb, submitterOf } from './services/kcidb.ts';
import { renderLava } from './services/lava.ts';
import { renderTmt } from './services/tmt.ts';
import { readShards } from './shards.ts';
import { renderTap } from './tap.ts';
import { painterFor } from './terminal.ts';
import { joinLines } from './text.ts';

export interface ReportOptions {
  format: 'tap' | 'pretty';
  stdout?: NodeJS.WriteStream;
  stderr?: NodeJS.WriteStream;
}

export interface ServiceOptions extends Omit<ReportOptions, 'format'> {
  format: 'kcidb' | 'tmt' | 'lava';
  origin?: string;
  buildIds?: string[];
}

export interface CompareOptions {
  format: 'pretty' | 'markdown';
  /** `--old-machine`: a label. */
  oldMachine?: string;
  /** `--new-machine`: a label. */
  newMachine?: string;
  stdout?: NodeJS.WriteStream;
}

/** Derives a folder's reports again and prints its results. The exit code is the run's own. */
export async function report(dir: string, options: ReportOptions): Promise<number> {
  return publish(dir, readRun(dir), options);
}

/** Prints a folder's results for another service, and leaves the folder as it is. The exit code is the run's own. */
export function reportFor(dir: string, options: ServiceOptions): number {
  const { format, origin, buildIds, stdout = process.stdout, stderr = process.stderr } = options;
  const submitter = format === 'kcidb' ? submitterOf(origin, buildIds) : undefined;
  const run = readRun(dir);
  const warning = submitter && checkBuilds(run, submitter);
  if (warning) stderr.write(`${formatNotice({ type: 'notice', level: 'warning', text: warning })}\n`);
  const exists = (file: string): boolean => existsSync(path.join(dir, file));
  const pieces = submitter ? renderKcidb(run, submitter) : format === 'tmt' ? renderTmt(run, exists) : renderLava(run);
  for (const text of batched(pieces)) stdout.write(text);
  return exitCodeOf(run);
}

/** The exit code is the one that the whole run would have had. */
export async function merge(dirs: string[], outDir: string, options: ReportOptions): Promise<number> {
  const shards = readShards(dirs);
  const events = mergeEvents(shards);
  const run = Run.from(events);
  createResultFolder(outDir);
  try {
    for (const shard of shards) copyLogs(shard, outDir, run.header.machines);
  } catch (error) {
    throw unwritable(outDir, error);
  }
  await writeWhole(path.join(outDir, JOURNAL_FILE), events.map(journalLine));
  return publish(outDir, run, options);
}

/** 1 for a regression, else 3 if the new run has tests that did not run, else 0. */
export function compare(oldDir: string, newDir: string, options: CompareOptions): number {
  const { format, oldMachine, newMachine, stdout = process.stdout } = options;
  const oldRun = readRun(oldDir);
  const newRun = path.resolve(oldDir) === path.resolve(newDir) ? oldRun : readRun(newDir);
  const comparison = compareRuns(
    { dir: oldDir, run: oldRun, machine: oldMachine },
    { dir: newDir, run: newRun, machine: newMachine },
  );
  const lines = format === 'markdown' ? comparisonMarkdown(comparison) : comparisonText(comparison, painterFor(stdout));
  stdout.write(joinLines(lines));
  return comparison.exitCode;
}

async function publish(dir: string, run: Run, options: ReportOptions): Promise<number> {
  const { format, stdout = process.stdout, stderr = process.stderr } = options;
  try {
    await writeReports(dir, run);
  } finally {
    // The results of a folder that cannot be written to are still worth reading.
    stderr.write(joinLines(run.notices.filter((notice) => notice.level !== 'info').map(formatNotice)));
    for (const text of batched(format === 'tap' ? renderTap(run) : renderPretty(run, painterFor(stdout)))) {
      stdout.write(text);
    }
  }
  return exitCodeOf(run);
}
