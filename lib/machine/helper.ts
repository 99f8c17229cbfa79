// The helper as a process, with what is known of its machine. Workers, mounts and cgroups are built on this.
import { compareRelease } from '../base/release.ts';
import { text } from '../protocol/arguments.ts';
import type { RequestOptions } from '../protocol/connection.ts';
import { type Results, sequence, type Step } from '../protocol/step.ts';
import type { Reply } from '../protocol/wire.ts';
import type { GuestLayout, Target, TargetKind } from '../targets/target.ts';
import type { Identity } from './identity.ts';
import type { KernelLog } from './kernel-log.ts';
import { Process, succeeded } from './process.ts';

/** What the helper can undo, beside a tunable's value. docs/safety.md describes each. */
export type Cleanup = 'remove' | 'cgroup' | 'umount' | 'swapoff' | 'write' | 'await' | 'shm' | 'msg' | 'sem' | 'marked';

/**
 * A change that stays: a one-way switch cannot be put back, and an unknown file must not be written.
 * @internal
 */
export interface Drift {
  tunable: string;
  was: string;
  now: string;
}

/**
 * Keeps every tunable's value in the record from one outside command to the next.
 * @internal
 */
export interface Watcher {
  /** Undoes what the last command did, and says whether it had changed a tunable. */
  tidy(): Step<boolean>;
  /** What has changed for good since the last call. */
  takeDrift(): Promise<Drift[]>;
}

/**
 * What outlasts a test. `Session` provides it.
 * @internal
 */
export interface Standing {
  readonly target: Target;
  readonly identity: Identity;
  readonly guest: GuestLayout | undefined;
  readonly kernelLog: KernelLog;
  /** The helper as the harness itself uses it: no timeout cuts this one off. */
  readonly helper: Helper;
  /** What the present test has taken. */
  readonly used: { workers: number; disks: number; affinity: boolean };
  /** Set between outside commands. */
  watch?: Watcher;
  request(lines: string[], options: RequestOptions): Promise<Reply[]>;
  reopen(signal: AbortSignal): Promise<void>;
  undo(helper: Helper): Step<void>;
  lastWords(): Promise<string>;
}

/** The part of `Machine` that makes nothing. */
export class Helper extends Process {
  /** @internal */
  readonly session: Standing;
  /** @internal */
  readonly signal: AbortSignal;
  /** @internal */
  readonly log: (text: string) => void;

  /** @internal */
  constructor(session: Standing, signal = new AbortController().signal, log: (text: string) => void = () => {}) {
    super((lines) => session.request(lines, { signal }), 0);
    this.session = session;
    this.signal = signal;
    this.log = log;
  }

  /** @internal */
  get identity(): Identity {
    return this.session.identity;
  }

  /** How the machine is reached. Only in a `vm` does nothing else run. */
  get kind(): TargetKind {
    return this.session.target.kind;
  }

  /** Whether it may be crashed or changed for good: a VM, or an ssh target with `--disposable`. */
  get disposable(): boolean {
    return this.session.target.disposable;
  }

  /** The kernel's release, as `uname -r` prints it. */
  get release(): string {
    return this.identity.release;
  }

  /** The architecture, as `uname -m` prints it. */
  get arch(): string {
    return this.identity.arch;
  }

  /** The size of a page. */
  get pageBytes(): bigint {
    return BigInt(this.identity.pageBytes);
  }

  /** The CPUs that a worker may be pinned to. In a VM, the isolated ones follow the others. */
  get cpus(): readonly number[] {
    const { allowedCpus, otherCpus } = this.identity;
    return this.kind === 'vm' ? [...allowedCpus, ...otherCpus] : allowedCpus;
  }

  /** How many CPUs the kernel has online. */
  get onlineCpus(): number {
    return this.identity.onlineCpus;
  }

  /** How many CPUs the machine has, online or not. */
  get presentCpus(): number {
    return this.identity.presentCpus;
  }

  /** Whether the kernel's release is this version, such as `5.9`, or a later one. Vendors backport: prefer a probe. */
  atLeast(version: string): boolean {
    return compareRelease(this.release, version) >= 0;
  }

  /** Runs steps as one request, with no round trip between them. */
  batch<const Steps extends readonly Step<unknown>[]>(steps: Steps): Step<Results<Steps>> {
    return sequence(this.send, steps);
  }

  /** Waits on the machine's own clock. */
  sleep(milliseconds: number): Step<void> {
    return this.op(['sleep', Math.ceil(milliseconds)]).map(() => undefined);
  }

  /** C `long`s or pointers in the machine's byte order, for a system call's structure. */
  longs(...values: (number | bigint)[]): Buffer {
    return this.#inMachineOrder(Buffer.from(BigInt64Array.from(values, BigInt).buffer), 8);
  }

  /** C `int`s in the machine's byte order. */
  ints(...values: (number | bigint)[]): Buffer {
    return this.#inMachineOrder(Buffer.from(Int32Array.from(values, Number).buffer), 4);
  }

  /** Reads signed C `long`s. */
  readLongs(data: Uint8Array): bigint[] {
    return [...new BigInt64Array(Uint8Array.from(this.#inMachineOrder(Buffer.from(data), 8)).buffer)];
  }

  /** Reads signed C `int`s. */
  readInts(data: Uint8Array): number[] {
    return [...new Int32Array(Uint8Array.from(this.#inMachineOrder(Buffer.from(data), 4)).buffer)];
  }

  /**
   * Puts a cleanup in the undo record. It goes before the step that makes it necessary.
   * @internal
   */
  defer(action: Cleanup, ...words: string[]): Step<void> {
    const step = this.op(['defer', text(action), ...words.map(text)], { required: true });
    return step.map((reply) => void succeeded(reply, `record the cleanup of ${words[0]}`));
  }

  #inMachineOrder(bytes: Buffer, width: 4 | 8): Buffer {
    if (this.identity.sameByteOrder) return bytes;
    return width === 4 ? bytes.swap32() : bytes.swap64();
  }
}
