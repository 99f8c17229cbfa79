import { SetupError } from '../base/errors.ts';
import { describeStuck } from '../catalogue/undone.ts';
import type { Machine } from '../machine/machine.ts';
import { Mem } from '../mem.ts';
import type { MachineOptions } from '../targets/options.ts';

/** Which machine to reach, and where the library's log goes. */
export interface ConnectOptions extends MachineOptions {
  /** Takes a line for each tunable written, and notices such as which kernel boots. Silent by default. */
  log?: (text: string) => void;
}

/** A machine that a script or a test has to itself. */
export interface Connected {
  /** Tunables and /proc/meminfo. */
  mem: Mem;
  /** Files, workers and system calls. */
  machine: Machine;
  /** Ends all workers and puts back all that was changed. Rejects if something could not be. */
  restore: () => Promise<void>;
  /** Restores, and lets the machine go. A script that ends or dies without it leaves the machine restored too. */
  close: () => Promise<void>;
}

/** Boots a VM or reaches a machine, for use of the library outside a testcase. */
export async function connect(options: ConnectOptions = {}): Promise<Connected> {
  const { log = () => {} } = options;
  // Loaded only now, as `tunecheck list` needs this module and none of these.
  const { Machine } = await import('../machine/machine.ts');
  const { Session } = await import('../machine/session.ts');
  const { createTarget } = await import('../targets/index.ts');
  const target = await createTarget(options, { needsShell: false }, { notify: log, console: () => {} });
  const session = new Session(target, log);
  const machine = new Machine(session, new AbortController().signal, log);
  await session.open(machine.signal);

  async function restore(): Promise<void> {
    await session.restore();
    const stuck = session.takeUndone().filter(({ error }) => error);
    if (stuck.length > 0) throw new SetupError(stuck.map(describeStuck).join('\n'));
  }

  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= restore().finally(() => session.close()));
  return { mem: new Mem(machine), machine, restore, close };
}
