// Which C compiler builds the helper for an architecture, and with which flags.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { split } from 'shlex';
import { messageOf, SetupError } from '../base/errors.ts';
import { quote } from '../base/units.ts';

/** Debian's names, where they are not the ones that `uname -m` prints. */
const TRIPLETS: Record<string, string> = { ppc64le: 'powerpc64le', ppc64: 'powerpc64' };
const DEBIAN_ARCHES: Record<string, string> = { x86_64: 'amd64', aarch64: 'arm64', ppc64le: 'ppc64el' };

/** The machine under test may be older than the compiler's default. lib/helper/entry.c speaks up if it still is. */
const PORTABLE: Record<string, string[]> = {
  x86_64: ['-march=x86-64', '-Wl,-e,helper_entry'],
  aarch64: ['-march=armv8-a', '-Wl,-e,helper_entry'],
  // By default it would lie at 64 KB, where the tests of vm.mmap_min_addr map pages.
  riscv64: ['-Wl,-Ttext-segment=0x400000'],
};

export interface Toolchain {
  compiler: string;
  /** The user's arguments, then ours. None is about warnings. */
  flags: string[];
  /** The variable in which the user has named the compiler. */
  namedIn?: string;
  /** The Debian packages that provide the default one. */
  packages: string[];
}

/** The words of a variable such as CC, which make hands to a shell. */
function commandIn(variable: string): string[] {
  const value = process.env[variable]!;
  if (value.includes('/') && fs.existsSync(value)) return [value];
  try {
    const words = split(value).map((word) => word.replace(/^~(?=\/)/, () => os.homedir()));
    return /^\w+=/.test(words[0] ?? '') ? ['env', ...words] : words;
  } catch (error) {
    throw new SetupError(`${variable}=${quote(value)} is not a command: ${messageOf(error)}`);
  }
}

/** For a machine as `uname -m` names it. */
export function toolchain(machine: string): Toolchain {
  const native = process.platform === 'linux' && machine === os.machine();
  const triplet = `${TRIPLETS[machine] ?? machine}-linux-gnu`;
  const namedIn = [`TUNECHECK_CC_${machine}`, ...(native ? ['CC'] : [])].find((name) => process.env[name]?.trim());
  const [compiler = native ? 'cc' : `${triplet}-gcc`, ...own] = namedIn ? commandIn(namedIn) : [];
  const linking = own.includes('-static-pie') ? [] : ['-static'];
  return {
    compiler,
    flags: [...own, ...linking, '-O2', '-s', '-std=gnu11', ...(PORTABLE[machine] ?? [])],
    namedIn,
    packages: native
      ? ['gcc', 'libc6-dev']
      : [`gcc-${triplet.replace('_', '-')}`, `libc6-dev-${DEBIAN_ARCHES[machine] ?? machine}-cross`],
  };
}

function describeProgram(word: string): string {
  const folders = word.includes('/') ? [''] : (process.env.PATH ?? '').split(path.delimiter);
  const file = folders.map((folder) => path.join(folder, word)).find((each) => fs.existsSync(each));
  const stats = file === undefined ? undefined : fs.statSync(file);
  return stats?.isFile() ? `${word} ${stats.size} ${stats.mtimeMs}` : word;
}

/** Changes with the command and with the programs in it, and starts none: every run asks. */
export function fingerprint({ compiler, flags }: Toolchain): string {
  return [compiler, ...flags].map((word) => (word.startsWith('-') ? word : describeProgram(word))).join('\0');
}
