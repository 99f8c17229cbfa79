// The options that name a machine, checked without touching anything.
import os from 'node:os';
import { UsageError } from '../base/errors.ts';
import { parseBytes, quote } from '../base/units.ts';
import type { VmOptions } from './vm/index.ts';

/** Names one machine. The fields are the command line's flags; all but `target` and `disposable` shape a VM. */
export interface MachineOptions {
  /** `vm` (the default), `local` or `ssh://[user@]host[:port]`. */
  target?: string;
  /** Lets an ssh target be starved, panicked, rebooted and changed for good, like a VM. */
  disposable?: boolean;
  /** An image, a build tree, a .deb file, `debian:6.1` or `debian:6.12`. */
  kernel?: string;
  /** More words for the kernel's command line. */
  append?: string;
  /** The size of RAM, `512M` by default. */
  memory?: string;
  /** The number of CPUs, 2 by default. */
  cpus?: number;
  /** The size of swap, `128M` by default, or `0`. */
  swap?: string;
  /** The number of NUMA nodes, 1 by default. */
  numa?: number;
  /** `x86_64` or `arm64`; this machine's by default. */
  arch?: string;
}

export const VM_FLAGS = ['kernel', 'append', 'memory', 'cpus', 'swap', 'numa', 'arch'] as const;

const MIB = 2 ** 20;

function count(value: number, flag: string, most: number): number {
  if (Number.isInteger(value) && value >= 1 && value <= most) return value;
  throw new UsageError(`${flag} takes a whole number from 1 to ${most}`);
}

export function vmShape(options: MachineOptions): Omit<VmOptions, 'needsShell'> {
  const { arch = os.arch() === 'arm64' ? 'arm64' : 'x86_64', append = '', memory = '512M', swap } = options;
  if (arch !== 'x86_64' && arch !== 'arm64') throw new UsageError(`--arch takes x86_64 or arm64, not ${quote(arch)}`);
  const memoryBytes = Math.floor(parseBytes(memory, '--memory') / MIB) * MIB;
  const numaNodes = count(options.numa ?? 1, '--numa', 16);
  if (memoryBytes < 32 * MIB * numaNodes) throw new UsageError(`--memory ${memory} is too little: give each node 32M`);
  const swapBytes = swap === undefined ? undefined : parseBytes(swap, '--swap');
  if (swapBytes && swapBytes < MIB) throw new UsageError(`--swap takes 0, or 1M and more, not ${swap}`);
  const cpus = count(options.cpus ?? 2, '--cpus', 255);
  return { arch, append, memoryBytes, numaNodes, swapBytes, cpus, kernel: options.kernel };
}

/** Throws a UsageError for options that name no machine. It touches nothing. */
export function checkMachineOptions(options: MachineOptions): void {
  const { target = 'vm' } = options;
  if (target === 'vm') return void vmShape(options);
  if (target.startsWith('ssh://')) parseSshAddress(target);
  else if (target !== 'local') {
    throw new UsageError(`--target takes vm, local or ssh://[user@]host[:port], not ${quote(target)}`);
  }
  if (target === 'local' && options.disposable)
    throw new UsageError('--disposable is for ssh targets: tunecheck itself would go down with --target local');
  const misplaced = VM_FLAGS.find((flag) => options[flag] !== undefined);
  if (misplaced)
    throw new UsageError(`--${misplaced} shapes a VM, and --target ${target} is not one: add --target vm for both`);
}

export function parseSshAddress(text: string): SshAddress {
  const [, user = '', host, ipv6, port] =
    /^ssh:\/\/(\w[\w.@+\\-]*@)?(?:(\w[\w.-]*)|\[([\da-f:.]+(?:%\w+)?)\])(?::(\d+))?\/?$/i.exec(text) ?? [];
  if ((host ?? ipv6) === undefined || (port !== undefined && (Number(port) < 1 || Number(port) > 65535))) {
    throw new UsageError(`--target ${quote(text)} is not ssh://[user@]host[:port]`);
  }
  return { destination: user + (host ?? ipv6), port };
}

export interface SshAddress {
  destination: string;
  port?: string;
}
