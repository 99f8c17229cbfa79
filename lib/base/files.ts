// Questions about this machine's files, where anything may lie under the name that is looked for.
import fs from 'node:fs';
import path from 'node:path';

function statusOf(name: string): fs.Stats | undefined {
  try {
    return fs.statSync(name);
  } catch {
    return undefined;
  }
}

/** False for a folder, a dangling link, and a pipe, whose reader would wait for ever. */
export function isFile(name: string): boolean {
  return statusOf(name)?.isFile() ?? false;
}

export function isProgram(name: string): boolean {
  return isFile(name) && (statusOf(name)!.mode & 0o111) !== 0;
}

export function isFolder(name: string): boolean {
  return statusOf(name)?.isDirectory() ?? false;
}

/** Whether something is there that is no plain file. */
export function isOddFile(name: string): boolean {
  return statusOf(name)?.isFile() === false;
}

/** With its parents. Node's recursive mkdir never returns where the kernel says ENOENT, as in a deleted folder. */
export function makeFolder(folder: string): void {
  if (isFolder(folder)) return;
  if (path.dirname(folder) !== folder) makeFolder(path.dirname(folder));
  try {
    fs.mkdirSync(folder);
  } catch (error) {
    if (!isFolder(folder)) throw error; // else another run was faster
  }
}
