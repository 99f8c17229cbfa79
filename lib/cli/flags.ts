// The flags that several commands share, and the checks that yargs leaves to us.
import type { Options } from 'yargs';
import { UsageError } from '../base/errors.ts';
import { quote } from '../base/units.ts';

type Given = string | string[];

function once(name: string, value: Given): string {
  if (Array.isArray(value)) throw new UsageError(`--${name} is given more than once`);
  return value;
}

/** A flag with one value. */
export function single(name: string, describe: string, group?: string): Options & { coerce: (value: Given) => string } {
  return { type: 'string', requiresArg: true, describe, group, coerce: (value: Given) => once(name, value) };
}

/** A flag that may repeat. */
export function many(describe: string, group?: string): Options & { coerce: (value: Given) => string[] } {
  return { type: 'string', requiresArg: true, describe, group, coerce: (value: Given) => [value].flat() };
}

export function counting(
  name: string,
  describe: string,
  group?: string,
): Options & { coerce: (value: Given) => number } {
  const coerce = (value: Given): number => {
    const text = once(name, value);
    if (/^[1-9]\d{0,5}$/.test(text)) return Number(text);
    throw new UsageError(`--${name} takes a whole number from 1 to 999999, not ${quote(text)}`);
  };
  return { type: 'string', requiresArg: true, describe, group, coerce };
}

export function choice<const T extends string>(
  name: string,
  values: T[],
  describe: string,
  group?: string,
): Options & { coerce: (value: Given) => T } {
  const coerce = (value: Given): T => {
    const text = once(name, value);
    if (values.includes(text as T)) return text as T;
    throw new UsageError(`--${name} takes ${values.join(' or ')}, not ${quote(text)}`);
  };
  return { type: 'string', requiresArg: true, describe, group, coerce };
}

export const MACHINE = 'The machine:';
export const TARGET_HELP = 'vm (the default), local or ssh://[user@]host[:port]';
export const KERNEL_HELP =
  "An image, a build tree, a package, a tarball, or debian:SERIES_OR_SUITE[/FLAVOUR] such as debian:6.12 (default: this machine's, else Debian's)";

export const disposableFlag = {
  type: 'boolean',
  describe: 'Treat an ssh target like a throwaway guest: tests may starve, panic and reboot it',
  group: MACHINE,
} as const;

export const shapeFlags = {
  modules: single('modules', "The kernel's modules, as a folder or a tarball (default: its own)", MACHINE),
  append: single('append', "More words for the guest kernel's command line", MACHINE),
  memory: single('memory', "The guest's RAM (default 512M; 1G for 16 KB pages, 2G for 64 KB)", MACHINE),
  cpus: counting('cpus', "The guest's CPUs (default 2)", MACHINE),
  swap: single('swap', "The guest's swap, or 0 (default 128M)", MACHINE),
  numa: counting('numa', "The guest's NUMA nodes (default 1)", MACHINE),
  arch: single('arch', "x86_64, arm64, ppc64le, s390x or riscv64 (default: the kernel's own)", MACHINE),
};

/** For a command that looks at one machine. They give a MachineOptions. */
export const machineFlags = {
  target: single('target', TARGET_HELP, MACHINE),
  disposable: disposableFlag,
  kernel: single('kernel', KERNEL_HELP, MACHINE),
  ...shapeFlags,
};

export const testcasesFlag = many('A folder of your own testcases; may repeat');

export function formatFlag(group?: string): ReturnType<typeof choice<'tap' | 'pretty'>> {
  return choice('format', ['tap', 'pretty'], 'tap or pretty (default: pretty on a terminal, else tap)', group);
}

export function defaultFormat(): 'tap' | 'pretty' {
  return process.stdout.isTTY ? 'pretty' : 'tap';
}
