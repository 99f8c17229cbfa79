// Finds or builds the static helper for an architecture.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { SetupError } from '../base/errors.ts';
import { isFolder, makeFolder } from '../base/files.ts';
import { cacheDir, packageRoot } from '../base/paths.ts';
import { quote } from '../base/units.ts';
import { fingerprint, toolchain, type Toolchain } from './toolchain.ts';

const SOURCE = path.join(packageRoot, 'lib/helper');
const PREBUILT = path.join(packageRoot, 'prebuilt');

function digestOf(parts: (string | Buffer)[]): string {
  const digest = createHash('sha256');
  for (const part of parts) digest.update(part);
  return digest.digest('hex').slice(0, 12);
}

/** The paths of the helper's files whose names end so. */
export function helperSources(ending = ''): string[] {
  const names = fs.readdirSync(SOURCE).filter((name) => name.endsWith(ending));
  return names.sort().map((name) => path.join(SOURCE, name));
}

/** A helper of this source by any compiler. A build in progress has a dot in its name. */
function anyIn(folder: string, stem: string): string | undefined {
  const names = isFolder(folder) ? fs.readdirSync(folder) : [];
  const found = names.find((name) => name.startsWith(stem) && !name.includes('.'));
  return found && path.join(folder, found);
}

/** The user's own, for relative paths in CC, unless it has been deleted. */
function workingFolder(): string {
  try {
    return fs.realpathSync.native('.');
  } catch {
    return SOURCE;
  }
}

/** Says what went wrong, if anything did. */
async function compile({ compiler, flags }: Toolchain, output: string): Promise<string | undefined> {
  const { execa } = await import('execa');
  const partial = `${output}.${process.pid}`;
  makeFolder(path.dirname(output));
  try {
    // Warnings are for `make lint`: a compiler that has learnt a new one must not stop a user.
    const args = [...flags, '-w', '-o', partial, ...helperSources('.c')];
    const build = await execa(compiler, args, { cwd: workingFolder(), stdin: 'ignore', reject: false });
    if (build.code === 'ENOENT') return `${compiler} is not installed`;
    if (build.failed) return build.stderr || build.originalMessage || `${compiler} failed without a word`;
    if (!fs.statSync(partial, { throwIfNoEntry: false })?.size) return `${compiler} made no program`;
    fs.chmodSync(partial, 0o755); // unprivileged workers execute it, whatever the umask
    fs.renameSync(partial, output);
    return undefined;
  } finally {
    fs.rmSync(partial, { force: true });
  }
}

function stemOf(machine: string): string {
  return `helper-${machine}-${digestOf(helperSources().map((file) => fs.readFileSync(file)))}`;
}

/** Whether one was shipped or built before, so that no compiler is needed. */
export function hasHelper(machine: string): boolean {
  return [PREBUILT, cacheDir()].some((folder) => anyIn(folder, stemOf(machine)));
}

/** A file's name has a digest of the source, so a stale helper is never used, and then one of the compiler. */
async function locate(machine: string, notify: (text: string) => void): Promise<string> {
  if (!/^\w+$/.test(machine)) throw new SetupError(`${quote(machine)} is not the name of an architecture`);
  if (/^(i\d86|armv\d\w*|ppc|s390|riscv32|mips)$/.test(machine)) {
    throw new SetupError(`${machine} is a 32-bit architecture, and tunecheck tests 64-bit kernels only`);
  }
  const tools = toolchain(machine);
  const stem = stemOf(machine);
  const name = `${stem}-${digestOf([fingerprint(tools)])}`;
  const handMade = cacheDir(stem);
  const present = (file: string | undefined): boolean => file !== undefined && fs.existsSync(file);
  const exact = [path.join(PREBUILT, name), cacheDir(name)];
  const ready = (tools.namedIn ? exact : [handMade, anyIn(PREBUILT, stem), ...exact]).find(present);
  if (ready) return ready;

  notify(`building the helper for ${machine}`);
  const failure = await compile(tools, cacheDir(name));
  if (failure === undefined) return cacheDir(name);
  // CC may be set for some other project's sake, but our own variable is meant.
  const insisted = tools.namedIn?.startsWith('TUNECHECK_');
  const spare = [handMade, ...(insisted ? [] : [anyIn(PREBUILT, stem), anyIn(cacheDir(), stem)])].find(present);
  if (spare) {
    notify(`using ${spare}, as the build failed: ${failure.split('\n')[0]}`);
    return spare;
  }
  throw new SetupError(
    `cannot build the helper for ${machine}${tools.namedIn ? ` with the compiler in ${tools.namedIn}` : ''}: ${failure}\n` +
      `Install a C compiler with a static C library (Debian, Ubuntu: apt-get install ${tools.packages.join(' ')}), ` +
      `name one in TUNECHECK_CC_${machine}, or build on such a machine with\n` +
      `  cc -static -O2 -o helper ${SOURCE}/*.c\nand copy the result to ${handMade}`,
  );
}

const builds = new Map<string, Promise<string>>();

/** The path of the helper for a machine as `uname -m` names it. */
export function helperBinary(machine: string, notify: (text: string) => void): Promise<string> {
  if (!builds.has(machine)) builds.set(machine, locate(machine, notify));
  return builds.get(machine)!;
}
