// Where things lie in a result folder, as paths relative to it.
import { createHash } from 'node:crypto';
import type { Attempt } from '../base/events.ts';

export const JOURNAL_FILE = 'journal.jsonl';
export const REPORT_FILES = { tap: 'results.tap', json: 'results.json', junit: 'junit.xml', html: 'report.html' };

export function testLogFile(machines: string[], { machine, test, round }: Attempt): string {
  const folder = machines.length > 1 ? `logs/${machineSlug(machines, machine)}` : 'logs';
  const slug = slugOf(test);
  // No slug holds `~` or `@`, so these names cannot be another tag's.
  const digest = slug === test ? '' : `~${createHash('sha256').update(test, 'utf16le').digest('hex').slice(0, 12)}`;
  return `${folder}/${slug}${digest}${round > 1 ? `@${round}` : ''}.log`;
}

export function consoleLogFile(machines: string[], machine: string): string {
  return machines.length > 1 ? `console-${machineSlug(machines, machine)}.log` : 'console.log';
}

export function machineJsonFile(machines: string[], machine: string): string {
  return `results-${machineSlug(machines, machine)}.json`;
}

function machineSlug(machines: string[], machine: string): string {
  return `${machines.indexOf(machine) + 1}-${slugOf(machine)}`;
}

/** Safe in a shell, a URL and a CI artifact's name, and neither hidden nor like an option. */
function slugOf(text: string): string {
  return text.replace(/^[.-]|[^\w.-]+/g, '_').slice(0, 100) || '_';
}
