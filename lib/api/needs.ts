import { DeniedError, SkipError } from '../base/errors.ts';
import { whyUnwritable } from '../catalogue/access.ts';
import { tunablePath } from '../catalogue/names.ts';
import type { Helper } from '../machine/helper.ts';
import type { Machine } from '../machine/machine.ts';
import { Mem } from '../mem.ts';
import { text } from '../protocol/arguments.ts';
import type { Step } from '../protocol/step.ts';
import type { Needs } from './define.ts';

function unfitMachine(needs: Needs, machine: Machine, allowDisruptive: boolean): string | undefined {
  if (needs.vm && !machine.disposable)
    return 'it can crash the machine or change it for good: use a VM, or give an ssh target --disposable';
  if (needs.disruptive && !machine.disposable && !allowDisruptive) {
    return "it can starve the machine's other programs: give --allow-disruptive, or use a VM";
  }
  if (needs.kernel && !machine.atLeast(needs.kernel))
    return `needs Linux ${needs.kernel}, and this is ${machine.release}`;
  if (machine.cpus.length < (needs.cpus ?? 0))
    return `needs ${needs.cpus} CPUs, and there is ${machine.cpus.length} online for it: try --cpus ${needs.cpus}`;
  return undefined;
}

async function missingFile({ tunables = [], files = [] }: Needs, machine: Machine): Promise<string | undefined> {
  const access = (path: string, mode: string, explain: (error: string) => string): Step<string | undefined> =>
    machine.call('faccessat', 'AT_FDCWD', text(path), mode).map(({ error }) => error && explain(error));
  const causes = await machine.batch([
    ...tunables.map((name) => access(tunablePath(name), 'W_OK', (error) => whyUnwritable(name, error, machine))),
    ...files.map((path) => access(path, 'F_OK', (error) => `cannot find ${path}: ${error}`)),
  ]);
  return causes.find(Boolean);
}

async function missingItem({ meminfo = [] }: Needs, machine: Machine): Promise<string | undefined> {
  if (meminfo.length === 0) return undefined;
  const reading = await new Mem(machine).meminfo();
  const item = meminfo.find((item) => !reading.has(item));
  return item && `/proc/meminfo has no ${item} with this kernel's configuration and CPU`;
}

/** The cause and the cure, for a helper that is not root. */
export function whyNoRoot({ kind, session }: Helper): string {
  if (kind !== 'ssh') return 'run as root';
  const { sudoRefusal } = session.target;
  return `run as root, or let this login run sh through sudo with no password and no tty${sudoRefusal ? `; ${sudoRefusal}` : ''}`;
}

/** The error, if not even a tunable that every kernel has can be written. */
export async function whyReadOnly(machine: Machine): Promise<string | undefined> {
  return (await machine.call('faccessat', 'AT_FDCWD', text(tunablePath('overcommit_memory')), 'W_OK')).error;
}

/** The cause and the cure, if these reasons for skipping come from a /proc/sys that cannot be written at all. */
export async function denialBehind(reasons: string[], machine: Machine): Promise<string | undefined> {
  const error = reasons.some((reason) => reason.startsWith('cannot write /proc/sys/')) && (await whyReadOnly(machine));
  return error ? `cannot write /proc/sys: ${error}; a container must be privileged` : undefined;
}

async function requireAccess(machine: Machine, cause: string | undefined): Promise<void> {
  const { isRoot, recordError } = machine.identity;
  const how = machine.kind === 'ssh' ? 'needs root or sudo without a password' : 'needs root';
  if (!isRoot) throw new DeniedError(cause ? `${how} (${cause})` : how, `no root: ${whyNoRoot(machine)}`);
  if (cause) {
    const denied = await denialBehind([cause], machine);
    if (denied) throw new DeniedError(cause, denied);
  } else if (recordError) {
    const reason = `cannot keep the old values in /run/tunecheck: ${recordError}`;
    throw new DeniedError(reason, `${reason}; /run must be writable, and have room`);
  }
}

/** Throws a SkipError that names the first need which the machine does not meet. */
export async function requireNeeds(needs: Needs, machine: Machine, allowDisruptive: boolean): Promise<void> {
  const unfit = unfitMachine(needs, machine, allowDisruptive);
  if (unfit) throw new SkipError(unfit);
  const cause = await missingFile(needs, machine);
  if (needs.root || needs.tunables?.length) await requireAccess(machine, cause);
  const reason = cause ?? (await missingItem(needs, machine));
  if (reason) throw new SkipError(reason);
  if (needs.kernelLog && !machine.session.kernelLog.readable) throw new SkipError('cannot read /dev/kmsg');
}
