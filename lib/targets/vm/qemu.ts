// QEMU's command line. Users' text appears only as whole arguments, never inside a comma-separated option.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { SetupError } from '../../base/errors.ts';
import { isProgram } from '../../base/files.ts';
import { type Arch, ARCHES } from '../../kernels/arch.ts';
import { PLATFORMS } from './platforms.ts';

export interface Shape {
  arch: Arch;
  memoryBytes: number;
  cpus: number;
  numaNodes: number;
  append: string;
  /** Emulate the slower `richerCpu`, for programs whose C library was built for one. */
  richerCpu?: boolean;
}

/** The descriptors that QEMU inherits. Disks follow from `firstDisk`. */
export const FD = { lifeline: 3, virtioPort: 4, serialPort: 5, initramfs: 6, firstDisk: 7 } as const;

export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(path.delimiter), '/usr/sbin', '/sbin'];
  return folders.map((folder) => path.resolve(folder, name)).find(isProgram);
}

export function findQemu(arch: Arch): string {
  const { qemu: name, debianPackage } = PLATFORMS[arch];
  const qemu = findProgram(name);
  if (qemu) return qemu;
  throw new SetupError(
    `${name} is not on PATH, and --target vm needs it.\n` +
      `Install it (Debian, Ubuntu: apt-get install ${debianPackage}), or use --target ssh:// or local.`,
  );
}

/** Why guests of this architecture are emulated, or undefined if KVM can run them. */
export function whyNoKvm(arch: Arch): string | undefined {
  if (process.env.TUNECHECK_NO_KVM) return 'TUNECHECK_NO_KVM is set';
  if (os.machine() !== ARCHES[arch].machine) return `this machine is not ${arch}`;
  try {
    fs.closeSync(fs.openSync('/dev/kvm', 'r+'));
  } catch {
    return 'KVM needs access to /dev/kvm (the group kvm)';
  }
  // Some cloud machines offer /dev/kvm in software (PVM). An ordinary kernel hangs there before its first message.
  const inHardware = arch !== 'x86_64' || /^flags.* (vmx|svm)\b/m.test(fs.readFileSync('/proc/cpuinfo', 'utf8'));
  return inHardware ? undefined : 'KVM needs a CPU with VT-x or AMD-V (in a VM: nested virtualisation)';
}

function numaArguments({ arch, memoryBytes, cpus, numaNodes }: Shape): string[] {
  if (numaNodes < 2) return [];
  const mebibytes = memoryBytes / 2 ** 20;
  const { memoryStepMib } = PLATFORMS[arch];
  const share = Math.floor(mebibytes / numaNodes / memoryStepMib) * memoryStepMib;
  return Array.from({ length: numaNodes }, (_, node) => {
    const size = node === 0 ? mebibytes - share * (numaNodes - 1) : share;
    const [first, end] = [node, node + 1].map((edge) => Math.ceil((edge * cpus) / numaNodes)) as [number, number];
    return [
      ...['-object', `memory-backend-ram,id=node${node},size=${size}M`],
      ...['-numa', `node,nodeid=${node},memdev=node${node}${first < end ? `,cpus=${first}-${end - 1}` : ''}`],
    ];
  }).flat();
}

function diskArguments(bus: string, index: number): string[] {
  return [
    ...['-drive', `if=none,id=disk${index},format=raw,cache=unsafe,file=/dev/fd/${FD.firstDisk + index}`],
    ...['-device', `virtio-blk-${bus},drive=disk${index},num-queues=1`],
  ];
}

/**
 * The guest's CPUs take turns on one thread. With a thread each, QEMU 7.2 can keep its translation of an instruction that
 * another CPU is patching, and a healthy kernel then hangs or oopses when it flips a static key, as a new cgroup does.
 */
const EMULATOR = ['-accel', 'tcg,thread=single'];

/** The board, its CPUs and memory, the kernel, and the console on standard output. */
export function machineArguments(shape: Shape, image: string, kvm: boolean): string[] {
  const platform = PLATFORMS[shape.arch];
  const cpu = shape.richerCpu ? platform.richerCpu : platform.emulatedCpu;
  const board = kvm || !platform.emulatedBoard ? platform.board : `${platform.board},${platform.emulatedBoard}`;
  // A panic reboots at once, and a reboot ends QEMU. The timer check fails at random on a busy host.
  const words = [`console=${platform.console} quiet panic=-1 no_timer_check`, platform.append, shape.append];
  const cmdline = words.filter(Boolean).join(' ').trim();
  return [
    ...['-nodefaults', '-no-user-config', '-display', 'none', '-no-reboot', '-machine', board],
    ...(kvm ? ['-accel', 'kvm', ...EMULATOR, '-cpu', platform.kvmCpu] : [...EMULATOR, '-cpu', cpu]),
    ...['-m', `${shape.memoryBytes / 2 ** 20}M`, '-smp', `${shape.cpus},sockets=${shape.cpus}`],
    ...(platform.extra ?? []),
    ...numaArguments(shape),
    ...['-kernel', image, '-append', cmdline],
    ...['-chardev', 'stdio,id=console,signal=off', '-serial', 'chardev:console'],
  ];
}

/** The initramfs, the control ports and the disks, all on inherited descriptors. */
export function deviceArguments(arch: Arch, disks: number): string[] {
  const { bus, hasSparePort } = PLATFORMS[arch];
  return [
    ...['-initrd', `/dev/fd/${FD.initramfs}`],
    ...['-chardev', `socket,id=control,fd=${FD.virtioPort}`, '-device', `virtio-serial-${bus},max_ports=2`],
    ...['-device', 'virtserialport,chardev=control,nr=1'],
    ...(hasSparePort ? ['-chardev', `socket,id=spare,fd=${FD.serialPort}`, '-serial', 'chardev:spare'] : []),
    ...Array.from({ length: disks }, (_, index) => diskArguments(bus, index)).flat(),
  ];
}
