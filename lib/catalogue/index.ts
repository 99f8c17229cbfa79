import { fs } from './entries/fs.ts';
import { kernelDiagnostics } from './entries/kernel-diagnostics.ts';
import { kernelScheduler } from './entries/kernel-scheduler.ts';
import { kernelSecurity } from './entries/kernel-security.ts';
import { kernel } from './entries/kernel.ts';
import { memory } from './entries/memory.ts';
import { mm } from './entries/mm.ts';
import { netMinor } from './entries/net-minor.ts';
import { net } from './entries/net.ts';
import { s390 } from './entries/s390.ts';
import { user } from './entries/user.ts';
import { vm } from './entries/vm.ts';
import { entryName } from './names.ts';
import type { Tunable } from './types.ts';

export type { Tunable } from './types.ts';

/** The folders of /proc/sys of which every file is looked at, whether it has an entry or not. */
export const FOLDERS = ['vm', 'kernel', 'fs', 'user'];

/** How the names of entries begin. */
export const AREAS = [...FOLDERS, 'net', 'mm', 'memory'];

/** The oldest and newest kernels whose source the bounds were compared with. */
export const VERIFIED = { from: '5.10', to: '7.3' };

export const catalogue: readonly Tunable[] = [
  vm,
  kernel,
  kernelScheduler,
  kernelSecurity,
  kernelDiagnostics,
  fs,
  user,
  s390,
  net,
  netMinor,
  mm,
  memory,
].flat();

const byName = new Map(catalogue.map((tunable) => [tunable.name, tunable]));

/** Looks up the dotted name of an entry or of one of its instances, as `tunableName()` gives it. */
export function findTunable(name: string): Tunable | undefined {
  return byName.get(name) ?? byName.get(entryName(name));
}
