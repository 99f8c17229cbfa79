import { appendFileSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import { messageOf, SetupError, unwritable, UsageError } from '../base/errors.ts';
import type { Event, Listener, RunEvent } from '../base/events.ts';
import { isOddFile, makeFolder } from '../base/files.ts';
import { formatBytes, quote } from '../base/units.ts';
import { JournalWriter, NEWLINE } from './journal-file.ts';
import { consoleLogFile, JOURNAL_FILE, REPORT_FILES, testLogFile } from './layout.ts';

export const MAX_LOG_BYTES = 16 * 2 ** 20;

export interface ResultFolder {
  /** Never throws: a full disk must not stop a test half-way. `finish` reports it. */
  listener: Listener;
  /** Closes the journal and derives the reports from it. Throws a SetupError if anything could not be written. */
  finish(): Promise<void>;
}

/** With `resume`, call `readJournal` first to validate the folder, and send the listener only the new events. */
export function openResultFolder(dir: string, { resume = false }: { resume?: boolean } = {}): ResultFolder {
  const file = path.join(dir, JOURNAL_FILE);
  if (!resume) createResultFolder(dir);
  const journal = usable(dir, () => new JournalWriter(file));
  const logs = new CappedLogs(dir);
  let machines = resume ? usable(dir, () => headerOf(journal.mend()).machines) : [];
  let journalError: unknown;

  function listener(event: Event): void {
    if (event.type === 'run') ({ machines } = event);
    if (event.type === 'output') return logs.append(testLogFile(machines, event), event.bytes);
    if (event.type === 'console') return logs.append(consoleLogFile(machines, event.machine), event.bytes);
    try {
      // A failed write may have torn a line, which can be mended only while it is the last.
      if (!journalError) journal.append(event);
    } catch (error) {
      journalError = error;
    }
  }

  async function finish(): Promise<void> {
    await journal.close().catch((error: unknown) => (journalError ??= error));
    if (journalError) throw unwritable(file, journalError);
    if (sizeOf(file) === 0) return rmSync(file, { force: true });
    const { readRun, writeReports } = await import('./files.ts');
    await writeReports(dir, readRun(dir));
    if (logs.error) throw logs.error;
  }

  return { listener, finish };
}

/** Makes the folder if need be. Refuses one whose files a run would overwrite. */
export function createResultFolder(dir: string): void {
  const names = [JOURNAL_FILE, ...Object.values(REPORT_FILES)];
  const odd = names.find((name) => isOddFile(path.join(dir, name)));
  if (odd) throw new UsageError(`${quote(path.join(dir, odd))} is no plain file: give --out another folder`);
  const taken = usable(dir, () => names.find((name) => sizeOf(path.join(dir, name)) > 0));
  if (taken) {
    const cure = taken === JOURNAL_FILE ? ' (an unfinished run goes on with --resume)' : '';
    throw new UsageError(`${quote(dir)} already holds ${taken}: give --out another folder${cure}`);
  }
  usable(dir, () => makeFolder(dir));
}

/** Log files, each made by its first byte. None stays open, so their number has no limit. */
class CappedLogs {
  error: SetupError | undefined;
  readonly #dir: string;
  readonly #sizes = new Map<string, number>();

  constructor(dir: string) {
    this.#dir = dir;
  }

  append(name: string, bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    const file = path.join(this.#dir, name);
    try {
      const size = this.#sizes.get(name) ?? sizeOf(file);
      this.#sizes.set(name, size + bytes.length);
      const room = MAX_LOG_BYTES - size;
      if (room < 0) return;
      if (size === 0) makeFolder(path.dirname(file));
      if (size === 0 && isOddFile(file)) throw new Error('it is no plain file');
      appendFileSync(file, bytes.subarray(0, room));
      if (bytes.length > room) appendFileSync(file, `\n[tunecheck: log cut at ${formatBytes(MAX_LOG_BYTES)}]\n`);
    } catch (error) {
      this.error ??= unwritable(file, error);
    }
  }
}

function usable<T>(dir: string, step: () => T): T {
  try {
    return step();
  } catch (cause) {
    throw new UsageError(`cannot use ${quote(dir)} as a result folder: ${messageOf(cause)}`, { cause });
  }
}

function headerOf(journal: Buffer): RunEvent {
  const end = journal.indexOf(NEWLINE);
  return JSON.parse(journal.toString('utf8', 0, end < 0 ? journal.length : end)) as RunEvent;
}

function sizeOf(file: string): number {
  return statSync(file, { throwIfNoEntry: false })?.size ?? 0;
}
