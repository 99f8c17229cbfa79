import path from 'node:path';
import { localTarget } from './local.ts';
import { checkMachineOptions, type MachineOptions } from './options.ts';
import { sshTarget } from './ssh.ts';
import type { Target, Voice } from './target.ts';
import { vmTarget } from './vm/index.ts';

/** What the tests will want to find on the machine. */
export interface Provisions {
  needsShell: boolean;
  ltpRoot?: string;
  /** What a guest is to carry beside the spare modules that every guest has. */
  spareModules?: string[];
}

export async function createTarget(options: MachineOptions, provisions: Provisions, voice: Voice): Promise<Target> {
  checkMachineOptions(options);
  const { target = 'vm', disposable = false } = options;
  const { ltpRoot } = provisions;
  if (target === 'vm') return vmTarget({ ...options, ...provisions }, voice);
  if (target === 'local') return localTarget(ltpRoot && path.resolve(ltpRoot), voice);
  return sshTarget(target, { disposable, ltpRoot }, voice);
}
