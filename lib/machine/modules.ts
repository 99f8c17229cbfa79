// Modules that a guest carries, and loads only for the tests that ask.
import { posix } from 'node:path';
import { text } from '../protocol/arguments.ts';
import type { Helper } from './helper.ts';

/**
 * Loads a module and what it needs, if this is a guest that carries it. Any other machine is left as it is, so the
 * caller must still look for the feature. A module that is loaded already keeps its parameters.
 */
export async function loadGuestModule(machine: Helper, name: string, parameters = ''): Promise<void> {
  const files = machine.session.guest?.spareModules[name] ?? [];
  const loaded = await machine.batch(files.map((file) => machine.exists(`/sys/module/${posix.basename(file)}`)));
  const steps = files
    .filter((_, at) => !loaded[at])
    .flatMap((file) => {
      const fd = machine.must('openat', 'AT_FDCWD', text(file), 'O_RDONLY');
      const own = posix.basename(file) === name ? parameters : '';
      return [fd, machine.call('finit_module', fd, text(own), 0), machine.call('close', fd)];
    });
  await machine.batch(steps);
}
