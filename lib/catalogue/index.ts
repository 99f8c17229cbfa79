import { fs } from './entries/fs.ts';
import { kernelDiagnostics } from './entries/kernel-diagnostics.ts';
import { kernelSecurity } from './entries/kernel-security.ts';
import { kernel } from './entries/kernel.ts';
import type { Tunable } from './types.ts';
import { user } from './entries/user.ts';
import { vm } from './entries/vm.ts';

export type { Tunable } from './types.ts';

/** The folders of /proc/sys that the catalogue describes. */
export const FOLDERS = ['vm', 'kernel', 'fs', 'user'];

/** The oldest and newest kernels whose source the bounds were compared with. */
export const VERIFIED = { from: '6.1', to: '6.12' };

export const catalogue: readonly Tunable[] = [vm, kernel, kernelSecurity, kernelDiagnostics, fs, user].flat();

const byName = new Map(catalogue.map((tunable) => [tunable.name, tunable]));

/** Looks up a dotted name. */
export function findTunable(name: string): Tunable | undefined {
  return byName.get(name);
}
