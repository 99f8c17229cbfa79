// Brings an LTP install into a guest. It goes on a disk: a whole install is larger than a guest's RAM.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import { messageOf, SetupError } from '../../base/errors.ts';
import { isScratchFull, namelessFile, scratchTrouble } from './scratch.ts';

const BLOCK = 4096;
const SPARE_BYTES = 64 * 2 ** 20;

export interface LtpDisk {
  /** A nameless ext2 image. */
  fd: number;
  /** Host files that its programs load. They keep their paths in the guest. */
  libraries: string[];
}

/** The shared libraries, and the loader, that these programs need. Scripts and static programs need none. */
export async function sharedLibraries(programs: string[]): Promise<string[]> {
  const found = new Set<string>();
  for (let at = 0; at < programs.length; at += 500) {
    const { stdout } = await execa('ldd', programs.slice(at, at + 500), { reject: false });
    for (const [, library] of (stdout ?? '').matchAll(/^\t(?:.* => )?(\/.*) \(0x/gm)) found.add(path.resolve(library!));
  }
  // glibc opens libgcc_s by itself when a thread exits, and finds libraries in odd folders through its cache.
  const libc = [...found].find((library) => path.basename(library).startsWith('libc.so'));
  const implied = libc ? [path.join(path.dirname(libc), 'libgcc_s.so.1'), '/etc/ld.so.cache'] : [];
  return [...found, ...implied.filter((file) => fs.existsSync(file))];
}

/** Links are not followed: they go on the disk as links. */
function entriesBelow(folder: string): { file: string; status: fs.Stats }[] {
  return fs.readdirSync(folder).flatMap((name) => {
    const file = path.resolve(folder, name);
    const status = fs.lstatSync(file);
    return [{ file, status }, ...(status.isDirectory() ? entriesBelow(file) : [])];
  });
}

export async function buildLtpDisk(root: string): Promise<LtpDisk> {
  const failure = (cause: string): SetupError => new SetupError(`cannot put ${root} on a disk for the guest: ${cause}`);
  let entries;
  try {
    entries = entriesBelow(root);
  } catch (error) {
    throw failure(messageOf(error));
  }
  const bytes = entries.reduce((sum, { status }) => sum + status.size + 2 * BLOCK, 0);
  const fd = namelessFile(Math.ceil((bytes * 1.1 + SPARE_BYTES) / BLOCK) * BLOCK);

  const layout = ['-t', 'ext2', '-b', `${BLOCK}`, '-N', `${entries.length + 4096}`];
  const made = await execa('mke2fs', ['-qF', ...layout, '-d', path.resolve(root), '/dev/fd/3'], {
    stdio: ['ignore', 'ignore', 'pipe', fd as 3],
    env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` },
    reject: false,
  });
  if (made.failed) {
    if (isScratchFull()) throw scratchTrouble('it is full');
    const unstarted = made.code === 'ENOENT' || made.code === 'EACCES';
    throw failure(
      unstarted ? 'mke2fs is not installed: apt-get install e2fsprogs' : made.stderr || `${made.shortMessage}`,
    );
  }
  const programs = entries.filter(({ status }) => status.isFile() && status.mode & 0o111).map(({ file }) => file);
  return { fd, libraries: await sharedLibraries(programs) };
}
