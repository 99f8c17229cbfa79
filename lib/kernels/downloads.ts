// Keeps a downloaded kernel current. Each revision is a cache entry of its own, so a run never loses the one that it boots.
import fs from 'node:fs';
import path from 'node:path';
import { messageOf, SetupError, UsageError } from '../base/errors.ts';
import { parseSeconds } from '../base/units.ts';
import { type Apt, DownloadError, type Package, Sources } from './apt.ts';
import type { Arch, Notify } from './arch.ts';
import { cached, digest, entryFolders, withScratch } from './cache.ts';
import { aboutEntry, type KernelFiles, storedKernel, storeKernel } from './packaged.ts';

/** An archive that did not answer is asked again sooner. */
const RETRY_SECONDS = 3600;
const UNREACHED = 'unreached';

export interface Offer {
  apt: Apt;
  /** The current revision, then older ones that would do. */
  revisions: Package[];
}

export interface Download {
  label: string;
  arch: Arch;
  /** Throws if no source has it. */
  find: (sources: Sources) => Promise<Offer>;
}

const collator = (): Intl.Collator => new Intl.Collator('en', { numeric: true });

/** In Debian's versions `7.3~rc1` comes before `7.3.1`, as `_` comes before `.` for the collator. */
function compareVersions(a: string, b: string): number {
  return collator().compare(a.replaceAll('~', '_'), b.replaceAll('~', '_'));
}

export function newestFirst(packages: Package[]): Package[] {
  return packages.toSorted((a, b) => compareVersions(b.version, a.version));
}

/** Follows a meta package to the ones that hold the image, the modules and the configuration. */
async function withParts(apt: Apt, start: Package): Promise<string[]> {
  const packages = [`${start.name}=${start.version}`];
  for (const name of start.depends.filter((name) => /^linux-(image|binary|modules|base)-\d/.test(name))) {
    const offered = newestFirst(await apt.show(name));
    const part = offered.find(({ version }) => version === start.version) ?? offered[0];
    if (part) packages.push(...(await withParts(apt, part)));
  }
  return [...new Set(packages)];
}

function prefixOf({ label, arch }: Pick<Download, 'label' | 'arch'>): string {
  return `download-${label.replace(/[^\w.]/g, '-')}-${digest(label, arch)}-`;
}

function versionOf(folder: string): string {
  return aboutEntry(folder)?.version ?? '';
}

/** The entry of the newest revision that the cache has. */
export function currentEntry(download: Pick<Download, 'label' | 'arch'>): string | undefined {
  const prefix = prefixOf(download);
  const revisions = entryFolders().filter((folder) => path.basename(folder).startsWith(prefix));
  return revisions.sort((a, b) => compareVersions(versionOf(b), versionOf(a)))[0];
}

function refreshSeconds(): number {
  const text = process.env.TUNECHECK_REFRESH || '1d';
  return text === 'never'
    ? Infinity
    : text === 'always'
      ? 0
      : parseSeconds(text, 'TUNECHECK_REFRESH (or always, never)');
}

/** The time of an entry's file `checked` is when the archive was last asked. */
function isDue(folder: string): boolean {
  const [stamp, seconds] = [`${folder}/checked`, refreshSeconds()];
  const status = fs.statSync(stamp, { throwIfNoEntry: false });
  if (seconds === Infinity || !status) return seconds !== Infinity;
  return Math.abs(Date.now() - status.mtimeMs) / 1000 >= (status.size > 0 ? Math.min(seconds, RETRY_SECONDS) : seconds);
}

function stamp(folder: string, outcome = ''): string {
  try {
    fs.writeFileSync(`${folder}/checked`, outcome);
  } catch {
    // The cache is read-only, or another user's.
  }
  return folder;
}

/** The entry of the newest revision that can be had, which may be the one that is `held`. */
async function fetchNewest(download: Download, sources: Sources, notify: Notify, held?: string): Promise<string> {
  const { label, arch } = download;
  const { apt, revisions } = await download.find(sources);
  let missed: DownloadError | undefined;
  for (const revision of revisions) {
    const { version } = revision;
    if (held && compareVersions(version, versionOf(held)) <= 0) return held;
    notify(
      `${missed ? 'the mirror lacks that revision; ' : ''}downloading ${label} (${version}, ${arch}) into the cache`,
    );
    try {
      return await cached(prefixOf(download) + digest(version), async (entry, scratch) => {
        const files = await apt.download(await withParts(apt, revision));
        await storeKernel({ files }, { entry, scratch, label }, { origin: label, version });
      });
    } catch (error) {
      // A mirror may list a revision before it has the files.
      if (!(error instanceof DownloadError && /\b404\b/.test(error.message))) throw error;
      missed ??= error;
    }
  }
  throw missed ?? sources.notAvailable(label);
}

export async function downloadedKernel(download: Download, notify: Notify): Promise<KernelFiles> {
  const held = currentEntry(download);
  if (held && !isDue(held)) return storedKernel(await cached(path.basename(held), () => Promise.resolve()));
  const options = { arch: download.arch, impatient: held !== undefined };
  try {
    if (held) notify(`looking for a newer revision of ${download.label}`);
    const newest = await withScratch((scratch) => fetchNewest(download, new Sources(scratch, options), notify, held));
    return storedKernel(stamp(newest));
  } catch (error) {
    if (!held || !(error instanceof SetupError || error instanceof UsageError)) throw error;
    notify(`using the cached ${versionOf(held)}: ${messageOf(error).split('\n').at(-1)}`);
    return storedKernel(stamp(held, UNREACHED));
  }
}
