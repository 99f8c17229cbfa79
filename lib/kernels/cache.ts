// Cache entries are folders that are filled aside and then renamed, so each is whole or absent.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { messageOf, SetupError } from '../base/errors.ts';
import { makeFolder } from '../base/files.ts';
import { cacheDir } from '../base/paths.ts';

/** An entry's name changes with what it holds. */
const ENTRIES = 'guests-1';
const ABANDONED_AFTER_MS = 6 * 3600 * 1000;

/** Fills the empty folder `entry`. `scratch` is thrown away afterwards. */
type Fill = (entry: string, scratch: string) => Promise<void>;

export function digest(...parts: unknown[]): string {
  return createHash('sha256').update(parts.join('\0')).digest('hex').slice(0, 12);
}

/** Changes when the file is rebuilt or replaced. */
export function fileDigest(file: string): string {
  const { size, mtimeMs, ctimeMs } = fs.statSync(file);
  return digest(path.resolve(file), size, mtimeMs, ctimeMs);
}

export function listFolder(folder: string): string[] {
  try {
    return fs.readdirSync(folder);
  } catch {
    return [];
  }
}

/** A process id says nothing to another machine or container that shares the cache: there only age tells. */
function isAbandoned(staging: string): boolean {
  const [host, pid] = path.basename(staging).split('-');
  if (host === digest(os.hostname()) && !isRunning(Number(pid))) return true;
  return Date.now() - fs.statSync(staging).mtimeMs > ABANDONED_AFTER_MS;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** Removes what killed runs left half done. */
export function sweepCache(): void {
  for (const name of listFolder(cacheDir('partial'))) {
    const staging = cacheDir('partial', name);
    try {
      if (isAbandoned(staging)) fs.rmSync(staging, { recursive: true, force: true, maxRetries: 3 });
    } catch {
      // Another run is sweeping too, or the cache is read-only. Neither stops this run.
    }
  }
}

function makeStaging(): string {
  try {
    for (const folder of ['partial', ENTRIES]) makeFolder(cacheDir(folder));
    return fs.mkdtempSync(cacheDir('partial', `${digest(os.hostname())}-${process.pid}-`));
  } catch (error) {
    throw new SetupError(`cannot write to the cache: ${messageOf(error)}. Set XDG_CACHE_HOME to a writable folder.`);
  }
}

async function create(folder: string, fill: Fill): Promise<void> {
  const staging = makeStaging();
  const [entry, scratch] = [path.join(staging, 'entry'), path.join(staging, 'scratch')];
  try {
    fs.mkdirSync(entry);
    fs.mkdirSync(scratch);
    await fill(entry, scratch);
    fs.renameSync(entry, folder);
  } catch (error) {
    // A concurrent run may have got there first, with the same contents.
    if (!fs.existsSync(folder)) throw error;
  } finally {
    fs.rmSync(staging, { recursive: true, force: true });
  }
}

/** Whether the entry is there. The time of its folder tells `prune` of its last use. */
function markUsed(folder: string): boolean {
  try {
    fs.utimesSync(folder, new Date(), new Date());
    return true;
  } catch {
    return fs.existsSync(folder); // the cache may be read-only, or another user's
  }
}

const pending = new Map<string, Promise<void>>();

/** The folder of an entry, made first if need be. */
export async function cached(name: string, fill: Fill): Promise<string> {
  const folder = cacheDir(ENTRIES, name);
  if (markUsed(folder)) return folder;
  if (!pending.has(folder))
    pending.set(
      folder,
      create(folder, fill).finally(() => pending.delete(folder)),
    );
  await pending.get(folder);
  return folder;
}

/** A small answer that takes outside programs to find. */
export async function remembered<T>(name: string, find: () => Promise<T>): Promise<T> {
  const folder = await cached(name, async (entry) => fs.writeFileSync(`${entry}/answer`, JSON.stringify(await find())));
  return JSON.parse(fs.readFileSync(`${folder}/answer`, 'utf8')) as T;
}

export function entryFolders(): string[] {
  return listFolder(cacheDir(ENTRIES)).map((name) => cacheDir(ENTRIES, name));
}

/** Lends `work` a folder that is thrown away afterwards, or by the next run if this one is killed. */
export async function withScratch<T>(work: (scratch: string) => Promise<T> | T): Promise<T> {
  const staging = makeStaging();
  try {
    return await work(staging);
  } finally {
    fs.rmSync(staging, { recursive: true, force: true });
  }
}

/** It is moved aside first, so that no run finds half of it. */
export function removeEntry(folder: string): Promise<void> {
  return withScratch((scratch) => fs.renameSync(folder, path.join(scratch, 'entry')));
}
