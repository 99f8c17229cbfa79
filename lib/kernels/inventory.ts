// What the cache holds of kernels, for listing and pruning.
import fs from 'node:fs';
import path from 'node:path';
import { entryFolders } from './cache.ts';
import { currentEntry } from './downloads.ts';
import { type About, aboutEntry } from './packaged.ts';

export interface Entry {
  folder: string;
  /** Undefined for what is no whole kernel: a decompressed module, busybox. */
  about: About | undefined;
  bytes: number;
  usedAt: Date;
  /** The cache has a newer revision of the same download. */
  superseded: boolean;
}

function bytesIn(file: string): number {
  const status = fs.lstatSync(file);
  const below = status.isDirectory() ? fs.readdirSync(file) : [];
  return below.reduce((sum, name) => sum + bytesIn(path.join(file, name)), status.blocks * 512);
}

/** The most recently used first. */
export function cacheEntries(): Entry[] {
  const entries = entryFolders().map((folder) => {
    const about = aboutEntry(folder);
    const superseded =
      about?.version !== undefined && currentEntry({ label: about.origin, arch: about.arch }) !== folder;
    return { folder, about, bytes: bytesIn(folder), usedAt: fs.lstatSync(folder).mtime, superseded };
  });
  return entries.sort((a, b) => b.usedAt.getTime() - a.usedAt.getTime());
}
