import os from 'node:os';

interface Names {
  /** As `uname -m` prints it. */
  machine: string;
  debian: string;
  elfMachine: number;
  /** Where a build leaves the image. */
  builtImage: string;
  /** Debian's smallest kernel that boots a guest. */
  flavour: string;
  /** The architecture's word in the names of Debian's flavours. */
  inFlavours: string;
  /** For a kernel that does not say. */
  pageBytes: number;
}

const KIB = 1024;

/** What the kernel, Debian and ELF call each architecture. */
export const ARCHES = {
  x86_64: {
    machine: 'x86_64',
    debian: 'amd64',
    elfMachine: 62,
    builtImage: 'arch/x86/boot/bzImage',
    flavour: 'cloud-amd64',
    inFlavours: 'amd64',
    pageBytes: 4 * KIB,
  },
  arm64: {
    machine: 'aarch64',
    debian: 'arm64',
    elfMachine: 183,
    builtImage: 'arch/arm64/boot/Image',
    flavour: 'cloud-arm64',
    inFlavours: 'arm64',
    pageBytes: 4 * KIB,
  },
  ppc64le: {
    machine: 'ppc64le',
    debian: 'ppc64el',
    elfMachine: 21,
    builtImage: 'vmlinux',
    flavour: 'powerpc64le',
    inFlavours: 'powerpc64le',
    pageBytes: 64 * KIB,
  },
  s390x: {
    machine: 's390x',
    debian: 's390x',
    elfMachine: 22,
    builtImage: 'arch/s390/boot/bzImage',
    flavour: 's390x',
    inFlavours: 's390x',
    pageBytes: 4 * KIB,
  },
  riscv64: {
    machine: 'riscv64',
    debian: 'riscv64',
    elfMachine: 243,
    builtImage: 'arch/riscv/boot/Image',
    flavour: 'riscv64',
    inFlavours: 'riscv64',
    pageBytes: 4 * KIB,
  },
} as const satisfies Record<string, Names>;

export type Arch = keyof typeof ARCHES;

export const ARCH_NAMES = Object.keys(ARCHES) as Arch[];

/** Takes the names of `uname -m` and of Debian too. */
export function archNamed(name: string): Arch | undefined {
  return ARCH_NAMES.find((arch) => [arch, ARCHES[arch].machine, ARCHES[arch].debian].some((each) => each === name));
}

/** The guest's architecture where nothing names one. */
export function hostArch(): Arch {
  return archNamed(os.machine()) ?? 'x86_64';
}

export type Notify = (text: string) => void;
