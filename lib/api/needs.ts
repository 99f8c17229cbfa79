import { SkipError } from '../errors.ts';
import { text } from '../machine/arguments.ts';
import type { Machine } from '../machine/machine.ts';
import { tunablePath } from '../machine/tunables.ts';
import { Mem } from '../mem.ts';
import type { Needs } from './define.ts';

function unfitMachine(needs: Needs, machine: Machine, allowDisruptive: boolean): string | undefined {
  if (needs.vm && !machine.disposable)
    return 'it can crash the machine or change it for good: use a VM, or give an ssh target --disposable';
  if (needs.disruptive && !machine.disposable && !allowDisruptive) {
    return "it can starve the machine's other programs: give --allow-disruptive, or use a VM";
  }
  if (needs.kernel && !machine.atLeast(needs.kernel))
    return `needs Linux ${needs.kernel}, and this is ${machine.release}`;
  if (machine.cpus.length < (needs.cpus ?? 0)) return `needs ${needs.cpus} CPUs, and there is ${machine.cpus.length}`;
  return undefined;
}

async function missingFile({ tunables = [], files = [] }: Needs, machine: Machine): Promise<string | undefined> {
  const wanted = [
    ...tunables.map((name) => ({ path: tunablePath(name), mode: 'W_OK', verb: 'write' })),
    ...files.map((path) => ({ path, mode: 'F_OK', verb: 'find' })),
  ];
  const causes = await machine.batch(
    wanted.map(({ path, mode, verb }) =>
      machine
        .call('faccessat', 'AT_FDCWD', text(path), mode)
        .map(({ error }) => error && `cannot ${verb} ${path}: ${error}`),
    ),
  );
  return causes.find(Boolean);
}

async function missingItem({ meminfo = [] }: Needs, machine: Machine): Promise<string | undefined> {
  if (meminfo.length === 0) return undefined;
  const reading = await new Mem(machine).meminfo();
  const item = meminfo.find((item) => !reading.has(item));
  return item && `/proc/meminfo has no ${item} in this kernel's configuration`;
}

/** Throws a SkipError that names the first need which the machine does not meet. */
export async function requireNeeds(needs: Needs, machine: Machine, allowDisruptive: boolean): Promise<void> {
  const { isRoot, recordError } = machine.identity;
  const unfit = unfitMachine(needs, machine, allowDisruptive);
  if (unfit) throw new SkipError(unfit);
  const cause = await missingFile(needs, machine);
  if (needs.root || needs.tunables?.length) {
    const how = machine.kind === 'ssh' ? 'needs root or sudo without a password' : 'needs root';
    if (!isRoot) throw new SkipError(cause ? `${how} (${cause})` : how);
    if (recordError && !cause) throw new SkipError(`cannot keep the old values in /run/tunecheck: ${recordError}`);
  }
  const reason = cause ?? (await missingItem(needs, machine));
  if (reason) throw new SkipError(reason);
  if (needs.kernelLog && !machine.session.kernelLog.readable) throw new SkipError('cannot read /dev/kmsg');
}
