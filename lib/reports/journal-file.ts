import { closeSync, fdatasync, ftruncateSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import type { JournalEvent } from '../base/events.ts';

export const NEWLINE = 0x0a;

/** The length of a journal without its last line, if a crash tore that line. */
export function intactLength(journal: Buffer): number {
  const lastLine = journal.subarray(0, -1).lastIndexOf(NEWLINE) + 1;
  try {
    JSON.parse(journal.toString('utf8', lastLine));
    return journal.length;
  } catch {
    return lastLine;
  }
}

export function journalLine(event: JournalEvent): string {
  return `${JSON.stringify(event)}\n`;
}

/** Appends events so that they outlive the controller at once, and the controller's machine moments later. */
export class JournalWriter {
  readonly #fd: number;
  #unsynced = false;
  #syncing: Promise<void> | undefined;
  #syncError: Error | undefined;

  constructor(file: string) {
    this.#fd = openSync(file, 'a+');
  }

  /** Cuts off a torn last line, so that the next event starts a line of its own. Returns what stays. */
  mend(): Buffer {
    const journal = readFileSync(this.#fd);
    const intact = journal.subarray(0, intactLength(journal));
    ftruncateSync(this.#fd, intact.length);
    if (intact.length > 0 && intact.at(-1) !== NEWLINE) writeFileSync(this.#fd, '\n');
    return intact;
  }

  append(event: JournalEvent): void {
    writeFileSync(this.#fd, journalLine(event));
    if (event.type === 'start') return;
    this.#unsynced = true;
    this.#syncing ??= this.#sync();
  }

  async close(): Promise<void> {
    await this.#syncing;
    closeSync(this.#fd);
    if (this.#syncError) throw this.#syncError;
  }

  /** No test waits for the disk: results that arrive during one sync share the next. */
  async #sync(): Promise<void> {
    while (this.#unsynced) {
      this.#unsynced = false;
      await promisify(fdatasync)(this.#fd).catch((error: NodeJS.ErrnoException) => {
        // Some shared folders cannot sync at all.
        if (error.code !== 'EINVAL' && error.code !== 'ENOTSUP') this.#syncError ??= error;
      });
    }
    this.#syncing = undefined;
  }
}
