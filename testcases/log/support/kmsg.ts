// Messages of a test's own in the kernel's log, and on a VM's console.
import { randomUUID } from 'node:crypto';
import {
  type Machine,
  type Numeric,
  type Outcome,
  type Process,
  SkipError,
  type Step,
  text,
} from '../../../lib/index.ts';
import { eventually } from '../../support/eventually.ts';

export const KMSG = '/dev/kmsg';
export const LEVELS = { emergency: 0, debug: 7 } as const;

/** A text that no other message has. */
export function newMark(): string {
  return `tunecheck mark ${randomUUID().slice(-12)}`;
}

export function lineOf(mark: string, level?: number): string {
  return `${level === undefined ? '' : `<${level}>`}${mark}\n`;
}

export function openLog(process: Process, access = 'O_WRONLY'): Step<Outcome> {
  return process.call('openat', 'AT_FDCWD', text(KMSG), access);
}

export function writeLines(process: Process, fd: Numeric, line: string, times = 1): Step<Outcome> {
  return process.repeat(times, 'write', fd, text(line), line.length);
}

export async function requireWritableLog(machine: Machine): Promise<void> {
  const fd = openLog(machine);
  const [{ error }] = await machine.batch([fd, machine.call('close', fd)]);
  if (error) throw new SkipError(`cannot write ${KMSG}: ${error}; see kernel.printk_devkmsg`);
}

/** Why the console does not follow kernel.printk here, if it does not. */
export async function whyNoConsole(machine: Machine): Promise<string | undefined> {
  if (machine.kind !== 'vm') return "the console can be seen only in a VM of tunecheck's own";
  const ignores = await machine.tryRead('/sys/module/printk/parameters/ignore_loglevel');
  return ignores.data.includes('Y') ? 'the kernel was booted with ignore_loglevel' : undefined;
}

/** The end of a VM's console, once it has dealt with every message so far. */
export async function flushedConsole(machine: Machine): Promise<string> {
  const mark = newMark();
  await machine.write(KMSG, lineOf(mark, LEVELS.emergency));
  return eventually(
    machine,
    () => machine.session.lastWords(),
    (console) => console.includes(mark),
  );
}
