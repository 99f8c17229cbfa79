import { BrokenError } from '../base/errors.ts';
import { compareRelease } from '../base/release.ts';
import type { TargetKind } from '../targets/target.ts';
import { text } from '../protocol/arguments.ts';
import { type Cgroup, memoryCgroup } from './cgroup.ts';
import type { Identity } from './identity.ts';
import { Process, succeeded } from './process.ts';
import { addSwap, diskFile, ipcKey, mount, tempDir } from './resources.ts';
import { expectPanic, reboot } from './restart.ts';
import type { Session } from './session.ts';
import { type Results, sequence, type Step } from '../protocol/step.ts';
import { setAffinity, startWorker, type Worker, type WorkerOptions } from './worker.ts';

/** The worker slots of lib/helper/children.c. */
const MOST_WORKERS = 511;

/** What the helper can undo, beside a tunable's value. docs/safety.md describes each. */
export type Cleanup = 'remove' | 'cgroup' | 'umount' | 'swapoff' | 'write' | 'await' | 'shm' | 'msg' | 'sem' | 'marked';

/** The machine under test. Whatever is made through it is removed when the test ends, however it ends. */
export class Machine extends Process {
  /** @internal */
  readonly session: Session;
  /** @internal */
  readonly signal: AbortSignal;
  /** @internal */
  readonly log: (text: string) => void;

  /** @internal */
  constructor(session: Session, signal: AbortSignal, log: (text: string) => void) {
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

  /**
   * Keeps the helper on one CPU until the test ends, and with it each later worker that names no CPU of its own.
   * Steps then wait for no other CPU to wake, which makes them several times faster under emulation.
   */
  async stayOn(cpu: number): Promise<void> {
    this.session.used.affinity = true;
    await setAffinity(this, this, [cpu]);
  }

  /** Starts a worker. */
  async worker(options: WorkerOptions = {}): Promise<Worker> {
    const slot = ++this.session.used.workers;
    if (slot > MOST_WORKERS) throw new BrokenError(`a test can start ${MOST_WORKERS} workers at the most`);
    return startWorker(this, slot, options);
  }

  /** Makes a folder that only root can write to, and gives its path. */
  tempDir(): Promise<string> {
    return tempDir(this);
  }

  /** Mounts a virtual file system such as `tmpfs` on a new folder, and gives its path. Skips if the kernel refuses. */
  mount(type: string, options = ''): Promise<string> {
    return mount(this, type, options);
  }

  /** The path of a blank file or disk of at least this size that is not held in RAM. Skips if there is none. */
  diskFile(bytes: bigint): Promise<string> {
    return diskFile(this, bytes);
  }

  /** Adds exactly this much swap, in whole pages. Skips if the machine cannot have it. */
  addSwap(bytes: bigint): Promise<void> {
    return addSwap(this, bytes);
  }

  /**
   * Makes a memory cgroup, of this version or of any. Skips if the machine lacks it; only a disposable one mounts v1 anew.
   * Ask for a version before anything else: a VM is rebooted if the other version will not let go of the controller.
   */
  memoryCgroup(version?: 1 | 2): Promise<Cgroup> {
    return memoryCgroup(this, version);
  }

  /** An unused System V key. An object of this kind that is made with it will be removed. */
  ipcKey(kind: 'shm' | 'msg' | 'sem'): Promise<number> {
    return ipcKey(this, kind);
  }

  /** The kernel's messages since the test began. */
  kernelLog(): Promise<string> {
    return this.session.kernelLog.read(this);
  }

  /**
   * Runs something that should panic a disposable machine. Gives the console's text if it did, and undefined if the
   * kernel lived. After a panic the machine is booted again, without the test's workers and settings. Over ssh there is
   * no console: a restart counts as the panic, and the text says no more than that.
   */
  expectPanic(action: () => PromiseLike<unknown>): Promise<string | undefined> {
    return expectPanic(this, action);
  }

  /** Boots a disposable machine afresh, after a change that cannot be taken back. */
  reboot(): Promise<void> {
    return reboot(this);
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
