import { homedir, userInfo } from 'node:os';
import path from 'node:path';
import { SetupError } from './errors.ts';

/** Set by the bundler: the way from the bundle's folder to the package. */
declare const BUNDLED_ROOT: string | undefined;
const bundledRoot = typeof BUNDLED_ROOT === 'string' ? BUNDLED_ROOT : undefined;

export const packageRoot = path.resolve(import.meta.dirname, bundledRoot ?? '../..');

/** The module that `import ... from 'tunecheck'` must get in a user's testcase: the one that this code is part of. */
export const libraryUrl = new URL(bundledRoot ? 'index.js' : '../index.ts', import.meta.url).href;

/** Given to the bundle, which V8's cache leaves without an `import()` of its own. */
declare const BUNDLED_IMPORT: (url: string) => Promise<unknown>;

export function importModule(url: string): Promise<unknown> {
  return bundledRoot ? BUNDLED_IMPORT(url) : import(url);
}

/** Undefined if it is deleted or cannot be entered, and bin/working-folder.js has moved to a stand-in. */
export function workingFolder(): string | undefined {
  const folder = process.cwd();
  return /^\/proc\/\d+\/fdinfo$|^\/var\/empty$/.test(folder) ? undefined : folder;
}

function homeFolder(): string {
  try {
    return homedir() || userInfo().homedir;
  } catch {
    throw new SetupError('there is no place for the cache: set HOME or XDG_CACHE_HOME to a writable folder');
  }
}

/** Holds only what can be built or downloaded again. */
export function cacheDir(...parts: string[]): string {
  return path.resolve(process.env.XDG_CACHE_HOME || path.join(homeFolder(), '.cache'), 'tunecheck', ...parts);
}
