import path from 'node:path';
import { SetupError } from '../base/errors.ts';
import { isFile } from '../base/files.ts';
import { fetchPackages } from './apt.ts';
import { type Arch, ARCHES, type Notify } from './arch.ts';
import { readHead } from './image.ts';

const PT_INTERP = 3;

/** A 64-bit ELF program for this architecture that asks for no dynamic loader. */
function runsAlone(file: string, arch: Arch): boolean {
  try {
    const elf = readHead(file);
    if (elf.toString('latin1', 0, 5) !== '\x7fELF\x02' || elf.readUInt16LE(0x12) !== ARCHES[arch].elfMachine)
      return false;
    const segmentType = (index: number): number =>
      elf.readUInt32LE(Number(elf.readBigUInt64LE(0x20)) + index * elf.readUInt16LE(0x36));
    return !Array.from({ length: elf.readUInt16LE(0x38) }, (_, index) => segmentType(index)).includes(PT_INTERP);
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
