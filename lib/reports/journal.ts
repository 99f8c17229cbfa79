import { readFileSync } from 'node:fs';
import path from 'node:path';
import * as v from 'valibot';
import { messageOf, UsageError } from '../base/errors.ts';
import { JOURNAL_VERSION, type JournalEvent, type RunEvent } from '../base/events.ts';
import { isOddFile } from '../base/files.ts';
import { quote } from '../base/units.ts';
import { intactLength, NEWLINE } from './journal-file.ts';
import { JOURNAL_FILE } from './layout.ts';
import { journalEvent } from './schema.ts';
import { oneLine } from './text.ts';

const CURE_DAMAGE = 'Restore the file, or delete that line to go on without it';
const CURE_FOREIGN = 'Name a folder made by `tunecheck run --out`';

const versioned = v.object({ type: v.literal('run'), version: v.number() });

/** A folder's events, the run event first. Leaves out a torn last line; any other damage is a UsageError. */
export function readJournal(dir: string): JournalEvent[] {
  const file = path.join(dir, JOURNAL_FILE);
  const [first = '', ...rest] = readLines(file);
  const header = parseHeader(first, `${file}:1`);
  const misfit = planChecker(header);
  const events: JournalEvent[] = [header];
  for (const [index, line] of rest.entries()) {
    if (line.trim() === '') continue;
    const event = parseEvent(parseJson(line));
    const problem = typeof event === 'string' ? event : misfit(event);
    if (problem) throw new UsageError(`${file}:${index + 2}: the journal is damaged: ${problem}. ${CURE_DAMAGE}`);
    events.push(event as JournalEvent);
  }
  return events;
}

/** Line by line, because a journal can be longer than a string can. */
function readLines(file: string): string[] {
  let journal: Buffer;
  try {
    if (isOddFile(file)) throw new Error('it is no plain file');
    journal = readFileSync(file);
  } catch (cause) {
    throw new UsageError(`cannot read ${quote(file)}: ${messageOf(cause)}. ${CURE_FOREIGN}`, { cause });
  }
  const lines = [];
  for (let start = 0, length = intactLength(journal); start < length;) {
    const end = journal.indexOf(NEWLINE, start) + 1 || length;
    lines.push(journal.toString('utf8', start, end));
    start = end;
  }
  return lines;
}

function parseHeader(line: string, place: string): RunEvent {
  const json = parseJson(line);
  if (!v.is(versioned, json)) throw new UsageError(`${place}: this is not the start of a journal. ${CURE_FOREIGN}`);
  if (json.version > JOURNAL_VERSION) {
    throw new UsageError(
      `${place}: the journal has version ${json.version}, and this tunecheck reads up to ${JOURNAL_VERSION}. ` +
        'Upgrade tunecheck',
    );
  }
  const header = parseEvent(json);
  if (typeof header === 'string') throw new UsageError(`${place}: the journal is damaged: ${header}. Restore the file`);
  return header as RunEvent;
}

function parseJson(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

/** The event, or what is wrong with it. */
function parseEvent(json: unknown): JournalEvent | string {
  if (json === undefined) return 'the line is not JSON';
  const parsed = v.safeParse(journalEvent, json, { abortEarly: true });
  // The input, not valibot's copy, which drops keys such as `constructor` from a check's figures.
  if (parsed.success) return json as JournalEvent;
  const [issue] = parsed.issues;
  return oneLine(`${v.getDotPath(issue) ?? 'the line'}: ${issue.message}`).slice(0, 200);
}

/** Reports walk the plan, so a result outside it would vanish without a word. */
function planChecker(header: RunEvent): (event: JournalEvent) => string | undefined {
  const machines = new Set(header.machines);
  const tests = new Set(header.tests.map((test) => test.name));
  return (event) => {
    if (event.type === 'run') return 'a second run starts here';
    if (event.type !== 'result') return undefined;
    if (machines.has(event.machine) && tests.has(event.test) && event.round <= header.repeat) return undefined;
    return `round ${event.round} of ${quote(event.test)} on ${quote(event.machine)} is not in the run's plan`;
  };
}
