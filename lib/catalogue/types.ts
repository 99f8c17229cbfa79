/** Inclusive, and the ones that a 64-bit kernel enforces. A missing one is the limit of the C type. */
export interface Bounds {
  min?: bigint;
  max?: bigint;
}

/** The C type behind a number. */
export type Storage = 'int' | 'unsigned int' | 'unsigned long' | 'bool';

export interface IntegerShape extends Bounds {
  type: 'integer';
  /** `int` if absent. */
  storage?: Storage;
  /** In place of `min`, where the least value is a number of bytes that depends on the page size. */
  minPages?: number;
  /** In place of `max`: it is less than the pages of a transparent huge page. */
  belowHugePage?: boolean;
  /** The bounds of kernels older than `before`. */
  formerly?: Bounds & { before: string };
  /** A value of 0 or less brings back this default. */
  resetsTo?: bigint;
  /** Some kernels take an empty line for the default. */
  takesBlank?: boolean;
}

/** Several ints, with white space between them. */
export interface ListShape {
  type: 'list';
  /** `int` if absent. */
  storage?: Storage;
  /** Values that a field refuses, by its place from 0. */
  refuses?: Record<number, bigint[]>;
}

/** A text that is longer than `maxLength` is cut, not refused. With `words`, it is one of those. */
export interface StringShape {
  type: 'string';
  maxLength?: number;
  words?: string[];
  /** Other texts that it takes, each with the word as which it reads back. Only their start counts. */
  synonyms?: Record<string, string>;
}

/** A count of bytes, with or without a suffix such as `M`, or the word for no limit. Only `max` reads back as itself. */
export interface BytesShape {
  type: 'bytes';
  unlimited: 'max' | '-1';
}

/** What a file holds. A choice reads `always [madvise] never`, and is written `madvise`. */
export type Shape = IntegerShape | BytesShape | ListShape | StringShape | { type: 'choice'; choices: string[] };

/** What the kernel makes of a number of bytes that it accepts. */
export type Rounding = 'down to whole pages' | 'up to a power of two pages';

/** How the contract testcase may try a tunable. Junk and values outside the bounds are always tried. */
export interface Trial {
  /** `vm` if some value, even one that only a faulty kernel would take, could hurt a live machine. */
  where: 'anywhere' | 'vm';
  /**
   * Good values, in place of the bounds. Where the kernel promises none, it may then refuse the ends of the C type.
   * For a list, the fields of one good value.
   */
  accepts?: bigint[];
  /** Bad values that the bounds do not tell. */
  refuses?: bigint[];
  /** No value within the bounds is written but `accepts`: another is costly, or would wreck even a VM. */
  gentle?: boolean;
  /** A boot option under which it takes no write. */
  lockedBy?: string;
  /** A file of the same cgroup that it may never be below. That one is 0 meanwhile. */
  above?: string;
}

/**
 * - `setting`: keeps what is written, and writing the old value puts it back.
 * - `trigger`: a write does something once; there is no state to restore.
 * - `one-way`: some write cannot be taken back until the next boot.
 * - `status`: the kernel moves it by itself, or it is read-only.
 */
export type Kind = 'setting' | 'trigger' | 'one-way' | 'status';

/** With `copied`, only the interface's value counts, and a write of `all` sets that of every interface. */
export type Combination = 'either' | 'both' | 'larger' | 'own' | 'copied';

export interface Tunable {
  /** Dotted, as sysctl spells it: `vm.swappiness`, `mm.ksm.run`, `memory.max`. A `*` stands for the instances. */
  name: string;
  /** One sentence on what it does. */
  doc: string;
  kind: Kind;
  shape: Shape;
  /** The tunable that a write of this one clears. Both entries of a pair name each other. */
  counterpart?: string;
  /** The tunable that holds the same value under another name. Both entries name each other. */
  alias?: string;
  rounding?: Rounding;
  /**
   * All else that a write may change, directly or not, by names that may have a `*`. These are saved with it, and put
   * back after it. In an entry per interface, this is about `all`; `default` always moves its namesakes.
   */
  moves?: string[];
  /** It takes a new value only while these tunables, where the kernel has them, read thus. */
  onlyWhile?: Record<string, string>;
  /** The size of a pool of huge pages, which is saved without its surplus pages. */
  pool?: boolean;
  /** The tunable whose instances add up to this one. Where the machine has them, they are put back in its place. */
  sumOf?: string;
  /** The kind of namespace that has a copy of its own. */
  namespace?: 'net' | 'ipc' | 'uts' | 'user';
  /** Before this release, only the machine as a whole had it. */
  globalBefore?: string;
  /** The documented value in a new network namespace, unless that inherits the machine's. */
  initial?: string;
  /** For a file of each interface: how its value and that of `all` give the one in force. */
  combines?: Combination;
  /** For a file of each cgroup: the version that has it. */
  cgroup?: 1 | 2 | 'both';
  /** For a limit or a restriction: which values refuse programs more. With `lower but 0`, 0 is no limit. */
  tighter?: 'lower' | 'lower but 0' | 'higher';
  /** Only root may read it. A version in place of `true` is the first in which all may. */
  secret?: true | string;
  /** What a write takes, beside being root. */
  capability?: 'CAP_SYS_ADMIN' | 'CAP_SYS_RAWIO' | 'CAP_SYS_PTRACE';
  /** Its mode lets anyone open it for writing, and its handler turns them away. */
  openToAll?: boolean;
  /** Absent where the contract testcase must never write it. */
  trial?: Trial;
  /** The kernel's documentation states the bounds, so they hold beyond the versions in `VERIFIED`. */
  promised?: boolean;
  /** The kernel options that it needs, without `CONFIG_`. */
  config?: string[];
  /** The module that brings the file, where its option is not built in. */
  module?: string;
  /** The first kernel version that has it. Absent if it is older than 3.0. */
  since?: string;
  /** The first kernel version that no longer has it. */
  removedIn?: string;
}

/** A fault of released kernels. */
export interface Finding {
  /** For reports, and for `tunecheck explain`. */
  name: string;
  /** One sentence on what goes wrong. */
  fault: string;
  /** The names of the checks that it fails, by testcase. A `*` at the start stands for any tunable. */
  checks: Record<string, string[]>;
  /** The series in which it was seen, oldest first. It counts as known in those between them too. */
  seen: [string, ...string[]];
  /** Where in the kernel's source it lies. */
  cause: string;
  /** Shell lines for root on a machine that may be wrecked. */
  reproducer: string[];
  /** What they print on a kernel with the fault. */
  prints: string;
  /** A program that they need beside busybox, or a trait of the machine that bench/findings.ts knows. */
  needs?: string;
}
