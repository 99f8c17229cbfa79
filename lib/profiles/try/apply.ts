// Writes a profile's files one after the other, and notes what each held before, just after, and in the end.
import { FILES_PER_REQUEST, inChunks } from '../../catalogue/access.ts';
import type { Machine } from '../../machine/machine.ts';
import type { Outcome } from '../../machine/process.ts';
import { Mem } from '../../mem.ts';
import type { Step } from '../../protocol/step.ts';
import { entryAt, type Setting } from '../setting.ts';
import type { Target } from './files.ts';
import { whyNotWritten } from './hazards.ts';
import { integerOf, shown } from './values.ts';

const MOST_VALUE_BYTES = 8192;

/** A text is absent where the file cannot be read. */
export interface Write extends Target {
  missing?: boolean;
  /** Whether the kernel was given the value. It is not where the file holds that already. */
  written?: boolean;
  /** The errno of a refusal. */
  error?: string;
  before?: string;
  after?: string;
  final?: string;
}

export interface Rules {
  /** Why nothing can be written on this machine. */
  denial?: string;
  /** Surrounds each write. */
  watch?: (target: Target, write: () => Promise<void>) => Promise<void>;
}

function read(machine: Machine, { path, standIn }: Target): Step<{ text?: string; error?: string }> {
  // A read of an unknown file of sysfs may block, or wake a device.
  if (machine.kind !== 'vm' && path.startsWith('/sys/') && !entryAt(path))
    return machine.exists(path).map((exists) => (exists ? {} : { error: 'ENOENT' }));
  return (standIn?.process ?? machine)
    .tryRead(standIn?.path ?? path, MOST_VALUE_BYTES)
    .map(({ error, data }) => (error ? { error } : { text: data.toString().replace(/\n$/, '') }));
}

/** A guest keeps the values until it ends, as a real machine does. Anywhere else the old ones are on record first. */
export function writeStep(machine: Machine, { path, standIn, setting: { value } }: Target): Step<Outcome> {
  if (machine.kind !== 'vm') return new Mem(machine).trySet(path, value);
  return (standIn?.process ?? machine).tryWrite(standIn?.path ?? path, `${value}\n`);
}

/** For tuned's `=>` and `=<`. */
export function isWithinBound({ bound, value }: Setting, content = ''): boolean {
  const [limit, found] = [integerOf(value), integerOf(content)];
  if (!bound || limit === undefined || found === undefined) return false;
  return bound === 'at least' ? found >= limit : found <= limit;
}

async function applyOne(machine: Machine, target: Target, { denial, watch }: Rules): Promise<Write> {
  if (target.skip) return target;
  const { path, setting } = target;
  const { text: before, error } = await read(machine, target);
  if (error === 'ENOENT' || error === 'ENOTDIR' || error === 'ENAMETOOLONG') return { ...target, missing: true };
  const write: Write = { ...target, before, after: before };
  // systemd-sysctl leaves such a write out too, so a repeated 0 does not clear the other of a pair.
  if (before === setting.value || isWithinBound(setting, before)) return write;
  const skip = denial ?? whyNotWritten(machine, path, setting.value, before);
  if (skip)
    return before !== undefined && shown(path, before) === shown(path, setting.value) ? write : { ...write, skip };

  const writing = async (): Promise<void> => {
    const [{ error }, { text }] = await machine.batch([writeStep(machine, target), read(machine, target)]);
    Object.assign(write, { written: true, error, after: text });
  };
  await (watch ? watch(target, writing) : writing());
  return write;
}

export async function applyAll(machine: Machine, targets: Target[], rules: Rules = {}): Promise<Write[]> {
  const writes: Write[] = [];
  for (const target of targets) writes.push(await applyOne(machine, target, rules));
  const readable = writes.filter(({ after, skip }) => after !== undefined && !skip);
  for (const chunk of inChunks(readable, FILES_PER_REQUEST / 10)) {
    const readings = await machine.batch(chunk.map((write) => read(machine, write)));
    chunk.forEach((write, at) => (write.final = readings[at]!.text));
  }
  return writes;
}
