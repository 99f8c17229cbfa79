// A machine for the length of a run: it outlives panics and dropped connections.
import { setTimeout as sleep } from 'node:timers/promises';
import { SetupError } from '../base/errors.ts';
import { after, patienceSeconds, settlesWithin } from '../base/patience.ts';
import { Connection, HeldError, LostError, type RequestOptions, type Undone } from '../protocol/connection.ts';
import type { Step } from '../protocol/step.ts';
import type { Reply } from '../protocol/wire.ts';
import type { GuestLayout, Target } from '../targets/target.ts';
import { setUpGuest } from './guest.ts';
import { type Drift, Helper, type Standing, type Watcher } from './helper.ts';
import { identify, type Identity } from './identity.ts';
import { KernelLog, type KernelReport } from './kernel-log.ts';
import { setAffinity } from './worker.ts';

const RETRY_MS = 1000;

/** An `error` is something that no test's result shows, and that a run must not pass with. */
type Warn = (text: string, level?: 'error') => void;

export interface Aftermath extends KernelReport {
  drift: Drift[];
}

export class Session implements Standing {
  readonly target: Target;
  readonly kernelLog = new KernelLog();
  identity!: Identity;
  used = { workers: 0, disks: 0, affinity: false };
  watch?: Watcher;
  readonly helper: Helper = new Helper(this);
  readonly #warn: Warn;
  #connection?: Connection;
  #opening?: Promise<void>;
  #undone: Undone[] = [];

  constructor(target: Target, warn: Warn) {
    this.target = target;
    this.#warn = warn;
  }

  get guest(): GuestLayout | undefined {
    return this.#connection?.link.guest;
  }

  get lost(): LostError | undefined {
    return this.#connection ? this.#connection.lost : new LostError('the machine is closed');
  }

  async request(lines: string[], options: RequestOptions): Promise<Reply[]> {
    if (!this.#connection) throw this.lost!;
    const replies = await this.#connection.request(lines, options);
    options.signal?.throwIfAborted();
    return replies;
  }

  /** Starts a helper, which first puts back what an earlier one left. */
  open(signal: AbortSignal): Promise<void> {
    this.#opening = this.#connect(signal).catch(async (error: unknown) => {
      await this.#drop();
      signal.throwIfAborted();
      throw error;
    });
    return this.#opening;
  }

  /** Boots a VM again, or reconnects. A machine behind ssh may be rebooting, or still be held by our last helper. */
  async reopen(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    await this.#lastRequest(() => this.kernelLog.read(this.helper));
    await this.#drop();
    const deadline = Date.now() + patienceSeconds('RECONNECT') * 1000;
    for (;;) {
      try {
        return await this.open(signal);
      } catch (error) {
        const mayPass = this.target.kind === 'ssh' || error instanceof HeldError;
        if (!mayPass || Date.now() > deadline) throw error;
        await sleep(RETRY_MS, undefined, { signal });
      }
    }
  }

  /** Ends the workers and undoes everything. */
  undo(machine: Helper): Step<void> {
    const unpin = this.used.affinity ? [setAffinity(machine, machine, this.identity.affinity)] : [];
    return machine.batch([machine.op(['undo']), ...unpin]).map(() => {
      this.used = { workers: 0, disks: 0, affinity: false };
      this.watch = undefined;
    });
  }

  /** Undoes everything after a test, and tells what the kernel said meanwhile. */
  async restore(): Promise<Aftermath> {
    await this.#opening?.catch(() => {}); // a test may have timed out in the middle of a reboot
    const { watch, helper: machine } = this;
    const [changed, report] = await machine.batch([watch?.tidy() ?? this.undo(machine), this.kernelLog.take(machine)]);
    return { ...report, drift: watch && changed ? await watch.takeDrift() : [] };
  }

  /** What helpers have undone, or failed to, since the last call. */
  takeUndone(): Undone[] {
    return [...this.#undone.splice(0), ...(this.#connection?.takeUndone() ?? [])];
  }

  /** Gives up on a helper that answers heartbeats but no longer finishes a request. */
  abandon(why: string): void {
    this.#connection?.abandon(new LostError(why, true));
  }

  async lastWords(): Promise<string> {
    return (await this.#connection?.link.lastWords()) ?? '';
  }

  async close(): Promise<void> {
    const report = (await this.#lastRequest(() => this.kernelLog.take(this.helper))) ?? this.kernelLog.takeReceived();
    if (this.target.kind !== 'vm') await this.#connection?.quit();
    await this.#drop();
    if (report.trouble.length > 0)
      this.#warn(`after the last test, the kernel reported a fault:\n${report.excerpt}`, 'error');
    else if (report.taint.faults)
      this.#warn(`after the last test, the kernel became tainted: ${report.taint.faults}`, 'error');
    if (report.lost) this.#warn(`after the last test, kernel messages were overwritten unread: ${report.lost}`);
  }

  /** Asks a helper that is about to be dropped, and that may be gone or stuck already. */
  async #lastRequest<T>(ask: () => PromiseLike<T>): Promise<T | undefined> {
    if (this.lost) return undefined;
    const answer = Promise.resolve(ask()).catch((error: unknown) => {
      if (error instanceof LostError) return undefined;
      throw error;
    });
    return (await settlesWithin(patienceSeconds('SILENCE'), answer)) ? answer : undefined;
  }

  async #drop(): Promise<void> {
    const connection = this.#connection;
    if (!connection) return;
    this.#connection = undefined;
    connection.abandon(new LostError('the machine is closed'));
    await connection.link.destroy();
    this.#undone.push(...connection.takeUndone());
  }

  async #connect(signal: AbortSignal): Promise<void> {
    const link = await this.target.open(signal);
    const connection = (this.#connection = new Connection(link, (records) => this.kernelLog.receive(records)));
    const giveUp = (): void => connection.abandon(new LostError('no answer', true));
    const timer = after(patienceSeconds('BOOT'), giveUp);
    signal.addEventListener('abort', giveUp);
    try {
      signal.throwIfAborted();
      await connection.ready;
      await this.#prepare();
    } catch (error) {
      if (!(error instanceof LostError)) throw error;
      throw new SetupError(this.target.explainFailure(await this.lastWords(), error.silent));
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', giveUp);
    }
  }

  async #prepare(): Promise<void> {
    this.used = { workers: 0, disks: 0, affinity: false };
    this.watch = undefined;
    // A guest ends with its controller anyway, so it may as well wait for one that is suspended.
    await this.helper.op(['patience', this.guest ? 0 : Math.ceil(patienceSeconds('SILENCE') * 1000)]);
    this.identity = await identify(this.helper);
    if (this.guest) await setUpGuest(this.helper, this.guest, this.#warn);
    await this.kernelLog.open(this.helper, this.guest ? undefined : this.identity.bootId);
    if (this.identity.isRoot && !this.kernelLog.readable)
      this.#warn("cannot read /dev/kmsg, so only those of the kernel's faults that taint it are seen");
  }
}
