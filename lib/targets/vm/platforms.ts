// How QEMU makes a guest of each architecture.
import type { Arch } from '../../kernels/arch.ts';

export interface Platform {
  qemu: string;
  debianPackage: string;
  board: string;
  emulatedCpu: string;
  /** A slower one, for programs whose C library was built for more. */
  richerCpu: string;
  /** What the board needs only under emulation. */
  emulatedBoard?: string;
  /** More of QEMU's arguments. */
  extra?: string[];
  /** More words for the kernel's command line. */
  append?: string;
  kvmCpu: string;
  console: string;
  /** Of the control channel and the disks. */
  bus: 'pci' | 'ccw';
  /** Whether there is a second serial port: the way in for a kernel without the virtio console. */
  hasSparePort?: boolean;
  /** RAM, and each node's share of it, is a multiple of this. */
  memoryStepMib: number;
  mostNodes: number;
}

export const PLATFORMS: Record<Arch, Platform> = {
  x86_64: {
    qemu: 'qemu-system-x86_64',
    debianPackage: 'qemu-system-x86',
    // On the older `pc` board, the guest spends a tenth of a second on each PCI device's interrupt routing.
    board: 'q35,sata=off,smbus=off',
    // x86-64-v2, which current distributions need. The vector units of `max` are slow to emulate.
    emulatedCpu: 'qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt,+cx16,+rdrand',
    // x86-64-v3. With xsave but no xsaveopt, QEMU 7.2 hangs a kernel that sets up its FPU.
    richerCpu:
      'qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt,+cx16,+rdrand,+xsave,+xsaveopt,+avx,+avx2,+bmi1,+bmi2,+f16c,+fma,+abm,+movbe',
    kvmCpu: 'max',
    console: 'ttyS0',
    bus: 'pci',
    hasSparePort: true,
    memoryStepMib: 1,
    mostNodes: 16,
  },
  arm64: {
    qemu: 'qemu-system-aarch64',
    debianPackage: 'qemu-system-arm',
    board: 'virt,gic-version=max',
    // `max` has every page size. Pointer authentication and SVE are slow to emulate.
    emulatedCpu: 'max,pauth=off,sve=off',
    richerCpu: 'max,pauth-impdef=on',
    kvmCpu: 'max',
    console: 'ttyAMA0',
    bus: 'pci',
    memoryStepMib: 1,
    mostNodes: 16,
  },
  ppc64le: {
    qemu: 'qemu-system-ppc64',
    debianPackage: 'qemu-system-ppc',
    // QEMU's own stand-in for the firmware, which takes longer than the kernel to boot.
    board: 'pseries,x-vof=on',
    // QEMU warns of each defence against speculation that it cannot emulate.
    emulatedBoard: 'cap-cfpc=broken,cap-sbbc=broken,cap-ibs=broken,cap-ccf-assist=off',
    // A panic tells the firmware first. QEMU would end there, before the kernel's last words and its reboot.
    extra: ['-action', 'panic=none'],
    emulatedCpu: 'power9',
    richerCpu: 'power10',
    kvmCpu: 'host',
    console: 'hvc0',
    bus: 'pci',
    memoryStepMib: 256,
    mostNodes: 16,
  },
  s390x: {
    qemu: 'qemu-system-s390x',
    debianPackage: 'qemu-system-misc',
    board: 's390-ccw-virtio',
    // With vectors, Linux 6.12 under QEMU 7.2 gets the checksums of packets wrong.
    emulatedCpu: 'qemu,vx=off,vxeh=off',
    richerCpu: 'max',
    kvmCpu: 'host',
    console: 'ttysclp0',
    bus: 'ccw',
    // lib/helper/init.c starts them in order.
    append: 'virtio_ccw.no_auto=0.0.0000-0.0.00ff',
    memoryStepMib: 1,
    mostNodes: 1,
  },
  riscv64: {
    qemu: 'qemu-system-riscv64',
    debianPackage: 'qemu-system-misc',
    board: 'virt',
    emulatedCpu: 'rv64',
    richerCpu: 'rv64,v=on',
    kvmCpu: 'host',
    console: 'ttyS0',
    bus: 'pci',
    memoryStepMib: 2,
    mostNodes: 8,
  },
};
