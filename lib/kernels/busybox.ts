import path from 'node:path';
import { SetupError } from '../base/errors.ts';
import { isFile } from '../base/files.ts';
import { fetchPackages } from './apt.ts';
import type { Arch, Notify } from './arch.ts';
import { elfArch, needsLoader } from './elf.ts';
import { readHead } from './formats.ts';

/** A 64-bit ELF program for this architecture that asks for no dynamic loader. */
function runsAlone(file: string, arch: Arch): boolean {
  try {
    const elf = readHead(file, 4096);
    return elfArch(elf) === arch && !needsLoader(elf);
  } catch {
    return false;
  }
}

function busyboxIn(folders: string[], arch: Arch): string | undefined {
  return folders.map((folder) => path.resolve(folder, 'busybox')).find((file) => isFile(file) && runsAlone(file, arch));
}

/** The one on PATH if it fits the guest, else the distribution's, downloaded once. */
export async function staticBusybox(arch: Arch, notify: Notify): Promise<string> {
  const installed = busyboxIn(process.env.PATH?.split(path.delimiter).filter(Boolean) ?? [], arch);
  if (installed) return installed;
  const root = await fetchPackages(['busybox-static'], arch, notify);
  const fetched = busyboxIn([path.join(root, 'usr/bin'), path.join(root, 'bin')], arch);
  if (!fetched) throw new SetupError(`${root} holds no static busybox for ${arch}; put one on PATH`);
  return fetched;
}
