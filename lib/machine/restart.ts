// Panics and reboots. QEMU shows them on its console; over ssh only a new boot id tells of one.
import { BrokenError } from '../base/errors.ts';
import { text } from '../protocol/arguments.ts';
import { LostError } from '../protocol/connection.ts';
import type { Helper } from './helper.ts';
import { startWorker } from './worker.ts';

const PANIC_DELAY = '/proc/sys/kernel/panic';
const RESTARTED = 'Kernel panic, going by the restart of the machine: ssh shows no console';

function requireDisposable(machine: Helper, what: string): void {
  if (!machine.disposable) throw new BrokenError(`only a VM or a disposable machine may be ${what}: declare needs.vm`);
}

/** Runs an action that may take an ssh target down, and says whether it came back in another boot. */
async function restartsOn(machine: Helper, action: () => PromiseLike<unknown>): Promise<boolean> {
  const { bootId } = machine.identity;
  const syncer = await startWorker(machine);
  await machine.batch([syncer.call('sync'), syncer.stop()]);
  try {
    await action();
    return false;
  } catch (error) {
    if (!(error instanceof LostError)) throw error;
    await machine.session.reopen(machine.signal);
    if (machine.identity.bootId === bootId) throw new BrokenError(`${error.message}, but it did not restart`);
    return true;
  }
}

export async function expectPanic(machine: Helper, action: () => PromiseLike<unknown>): Promise<string | undefined> {
  requireDisposable(machine, 'made to panic');
  if (machine.kind !== 'vm') {
    await machine.batch([machine.op(['save', text(PANIC_DELAY)], { required: true }), machine.write(PANIC_DELAY, '1')]);
    return (await restartsOn(machine, action)) ? RESTARTED : undefined;
  }
  try {
    await action();
    return undefined;
  } catch (error) {
    const console = error instanceof LostError ? await machine.session.lastWords() : '';
    if (!console.includes('Kernel panic')) throw error;
    await reboot(machine);
    return console;
  }
}

export async function reboot(machine: Helper): Promise<void> {
  requireDisposable(machine, 'rebooted');
  if (machine.kind === 'vm') return machine.session.reopen(machine.signal);
  // Files would outlast the restart, and the record of them would not.
  await machine.session.undo(machine);
  await restartsOn(machine, () =>
    machine.must('reboot', 'LINUX_REBOOT_MAGIC1', 'LINUX_REBOOT_MAGIC2', 'LINUX_REBOOT_CMD_RESTART', 0),
  );
}
