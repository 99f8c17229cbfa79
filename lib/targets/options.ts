// The options that name a machine, checked without touching anything.
import { UsageError } from '../base/errors.ts';
import { parseBytes, quote } from '../base/units.ts';
import { type Arch, ARCH_NAMES, ARCHES, archNamed, hostArch } from '../kernels/arch.ts';
import { archOfSpec, type GuestKernel } from '../kernels/index.ts';
import { PLATFORMS } from './vm/platforms.ts';
import type { Shape } from './vm/qemu.ts';

/** Names one machine. The fields are the command line's flags; all but `target` and `disposable` shape a VM. */
export interface MachineOptions {
  /** `vm` (the default), `local` or `ssh://[user@]host[:port]`. */
  target?: string;
  /** Lets an ssh target be starved, panicked, rebooted and changed for good, like a VM. */
  disposable?: boolean;
  /** An image, a build tree, a package, a tarball, or `debian:SERIES_OR_SUITE[/FLAVOUR]` such as `debian:6.12`. */
  kernel?: string;
  /** A folder or a tarball with the modules of `kernel`. */
  modules?: string;
  /** More words for the kernel's command line. */
  append?: string;
  /** The size of RAM, by default `512M`, and more for pages above 4 KB. */
  memory?: string;
  /** The number of CPUs, 2 by default. */
  cpus?: number;
  /** The size of swap, `128M` by default, or `0`. */
  swap?: string;
  /** The number of NUMA nodes, 1 by default. */
  numa?: number;
  /** `x86_64`, `arm64`, `ppc64le`, `s390x` or `riscv64`; the kernel's own by default. */
  arch?: string;
}

export const VM_FLAGS = ['kernel', 'modules', 'append', 'memory', 'cpus', 'swap', 'numa', 'arch'] as const;

const MIB = 2 ** 20;

function count(value: number, flag: string, most: number): number {
  if (Number.isInteger(value) && value >= 1 && value <= most) return value;
  throw new UsageError(`${flag} takes a whole number from 1 to ${most}`);
}

export function archOption(name: string | undefined): Arch | undefined {
  const arch = name === undefined ? undefined : archNamed(name);
  if (name === undefined || arch) return arch;
  throw new UsageError(`--arch takes one of ${ARCH_NAMES.join(', ')}, not ${quote(name)}`);
}

/** Much that the kernel holds back, and that tests need, is counted in pages or in huge pages. */
function defaultMemoryMib(pageBytes: number): number {
  return 512 * Math.sqrt(pageBytes / 4096);
}

export interface VmShape extends Shape {
  /** Undefined asks for the default, which a kernel without a disk driver may go without. */
  swapBytes?: number;
}

/** Until the `kernel` has been opened, its architecture and page size are a guess. */
export function vmShape(options: MachineOptions, kernel?: Pick<GuestKernel, 'arch' | 'pageBytes'>): VmShape {
  const { append = '', memory, swap } = options;
  const named = archOption(options.arch);
  const arch = kernel?.arch ?? archOfSpec(options.kernel, named) ?? named ?? hostArch();
  const { memoryStepMib: step, mostNodes } = PLATFORMS[arch];
  if (mostNodes === 1 && (options.numa ?? 1) > 1)
    throw new UsageError(`QEMU has no NUMA nodes for ${arch}: leave out --numa`);
  const numaNodes = count(options.numa ?? 1, '--numa', mostNodes);
  const least = Math.max(32, step);
  const mebibytes =
    memory === undefined
      ? Math.max(defaultMemoryMib(kernel?.pageBytes ?? ARCHES[arch].pageBytes), least * numaNodes)
      : Math.floor(parseBytes(memory, '--memory') / MIB);
  if (mebibytes < least * numaNodes) throw new UsageError(`--memory ${memory} is too little: give each node ${least}M`);
  if (mebibytes % step !== 0) throw new UsageError(`--memory takes a multiple of ${step}M on ${arch}, not ${memory}`);
  const swapBytes = swap === undefined ? undefined : parseBytes(swap, '--swap');
  if (swapBytes && swapBytes < MIB) throw new UsageError(`--swap takes 0, or 1M and more, not ${swap}`);
  const cpus = count(options.cpus ?? 2, '--cpus', 255);
  return { arch, append, memoryBytes: mebibytes * MIB, numaNodes, swapBytes, cpus };
}

/** Throws a UsageError for options that name no machine. It touches nothing. */
export function checkMachineOptions(options: MachineOptions): void {
  const { target = 'vm' } = options;
  if (target === 'vm' && options.modules !== undefined && options.kernel === undefined)
    throw new UsageError('--modules needs the --kernel that they belong to');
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
