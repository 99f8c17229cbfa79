// The package ships its TypeScript source, and the first start bundles it. So it needs no install script, works from
// a git URL, and never runs stale code in a checkout. A bundle also starts several times faster than loose modules.
import { homedir, userInfo } from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';

const fs = process.getBuiltinModule('node:fs'); // an import would load its promises and streams too
const root = path.dirname(import.meta.dirname);
const STALE_AFTER_MS = 24 * 3600 * 1000; // until then, a run that is under way may still load from an old bundle

/** Changes whenever a source file is written, added, removed or installed again. */
function fingerprint(name) {
  const status = fs.statSync(name, { throwIfNoEntry: false });
  if (!status) return 0; // a dangling link, such as an editor's lock
  const inside = status.isDirectory() ? fs.readdirSync(name).map((entry) => fingerprint(`${name}/${entry}`)) : [];
  return inside.reduce((sum, part) => sum + part, Math.floor(status.ctimeMs) + (status.ino % 2 ** 32));
}

/** Node's recursive mkdir never returns where the kernel says ENOENT, as in a deleted folder. */
function makeFolder(folder) {
  if (!fs.existsSync(path.dirname(folder))) makeFolder(path.dirname(folder));
  try {
    fs.mkdirSync(folder);
  } catch (error) {
    if (error.code !== 'EEXIST') throw error;
  }
}

/** esbuild starts its process in the folder that process.cwd() gives, and that may be deleted. */
async function bundleInto(folder) {
  const { cwd } = process;
  process.cwd = () => root;
  const umask = process.umask(0o077);
  process.umask(umask & 0o077);
  try {
    makeFolder(folder);
    await (await import('./bundle.js')).bundle(folder);
  } finally {
    process.cwd = cwd;
    process.umask(umask);
  }
}

async function bundleAtomically(folder) {
  const parent = path.dirname(folder);
  const partial = `${folder}.${process.pid}`;
  try {
    await bundleInto(partial);
    fs.renameSync(partial, folder);
  } catch (error) {
    if (fs.existsSync(partial)) fs.rmSync(partial, { recursive: true });
    if (!isBundle(folder)) throw error; // else another start was faster
  }
  for (const old of fs.readdirSync(parent).map((name) => path.join(parent, name))) {
    try {
      if (Date.now() - fs.statSync(old).mtimeMs > STALE_AFTER_MS) fs.rmSync(old, { recursive: true });
    } catch {
      // It is another user's, or another start is removing it.
    }
  }
  return folder;
}

/** False too for one that another user built under a strict umask. */
function isBundle(folder) {
  return folder !== undefined && fs.existsSync(path.join(folder, 'evaluate.js'));
}

/** Undefined for a user without a home. */
function inCache(name) {
  try {
    return path.resolve(
      process.env.XDG_CACHE_HOME || path.join(homedir() || userInfo().homedir, '.cache'),
      'tunecheck',
      name,
    );
  } catch {
    return undefined;
  }
}

async function bundleAnywhere(beside, cached) {
  let failure;
  for (const folder of [beside, cached].filter(Boolean)) {
    try {
      return await bundleAtomically(folder);
    } catch (error) {
      if (!error.syscall) throw error;
      failure = error;
    }
  }
  throw Object.assign(failure, { cure: `${root} cannot hold the build: set XDG_CACHE_HOME to a writable folder.` });
}

/** Imports an entry of the bundle, from beside the source or, if that is read-only, from the user's cache. */
export async function load(entry) {
  const key = ['bin', 'lib', 'testcases', 'package.json'].reduce(
    (sum, name) => sum + fingerprint(path.join(root, name)),
    0,
  );
  const name = `dist/${key.toString(36)}-${process.version}`;
  const places = [path.join(root, name), inCache(name)];
  const folder = places.find(isBundle) ?? (await bundleAnywhere(...places));
  return (await import(pathToFileURL(path.join(folder, 'evaluate.js')).href)).load(entry);
}
