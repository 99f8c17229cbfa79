import { createWriteStream, existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import { unwritable } from '../base/errors.ts';
import { readJournal } from './journal.ts';
import { renderJunit } from './junit.ts';
import { renderKirkJson } from './kirk-json.ts';
import { machineJsonFile, REPORT_FILES } from './layout.ts';
import { renderPage } from './page/page.ts';
import { Run } from './run.ts';
import { renderTap } from './tap.ts';

const BATCH_LENGTH = 64 * 1024;

export function readRun(dir: string): Run {
  return Run.from(readJournal(dir));
}

export async function writeReports(dir: string, run: Run): Promise<void> {
  const { machines } = run.header;
  const write = (name: string, pieces: Iterable<string>): Promise<void> => writeWhole(path.join(dir, name), pieces);
  await write(REPORT_FILES.tap, renderTap(run));
  await write(REPORT_FILES.json, renderKirkJson(run));
  await write(REPORT_FILES.junit, renderJunit(run));
  await write(
    REPORT_FILES.html,
    renderPage(run, (name) => existsSync(path.join(dir, name))),
  );
  if (machines.length < 2) return;
  for (const machine of machines) await write(machineJsonFile(machines, machine), renderKirkJson(run, [machine]));
}

/** Streams into a temporary file and renames it, so that a pipeline never picks up half a report. */
export async function writeWhole(file: string, pieces: Iterable<string>): Promise<void> {
  const temporary = `${file}.${process.pid}.tmp`;
  try {
    await pipeline(batched(pieces), createWriteStream(temporary));
    await rename(temporary, file);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => {});
    throw unwritable(file, error);
  }
}

/** Joins small pieces, to spare a system call for each. */
export function* batched(pieces: Iterable<string>): Generator<string> {
  let batch = '';
  for (const piece of pieces) {
    batch += piece;
    if (batch.length < BATCH_LENGTH) continue;
    yield batch;
    batch = '';
  }
  yield batch;
}
