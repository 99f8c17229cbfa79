// One conversation with one helper: requests in turn, heartbeats, and what it says about restoring.
import { BrokenError, SetupError } from '../base/errors.ts';
import { patienceSeconds, settlesWithin } from '../base/patience.ts';
import type { Link } from '../targets/target.ts';
import { ABORT, decodeLine, END_OF_REQUEST, fields, GREETING, HEARTBEAT, type Reply } from './wire.ts';

/** The helper no longer answers. */
export class LostError extends BrokenError {
  readonly silent: boolean;

  constructor(message: string, silent = false) {
    super(message);
    this.silent = silent;
  }
}

/** Another run has the machine. */
export class HeldError extends SetupError {}

/** An entry of the undo record that the helper acted on. */
export interface Undone {
  /** The action and its words, as in the record. */
  entry: string[];
  /** The value that a tunable had instead of its old one. */
  found: string;
  /** Set if it could not be undone. */
  error?: string;
}

export interface RequestOptions {
  signal?: AbortSignal;
  /** Takes the output of an outside command. */
  onOutput?: (bytes: Buffer) => void;
}

interface Pending extends RequestOptions {
  replies: Reply[];
  resolve: (replies: Reply[]) => void;
  reject: (error: Error) => void;
}

const TICK_MS = 500;

function refusal(why: string | undefined, detail: string): SetupError {
  if (why === 'held')
    return new HeldError(`the machine is in use by ${detail || 'another run'}. Wait for it, or end it.`);
  if (why === 'version') return new SetupError(`${detail} is from a newer tunecheck: run that one's \`restore\`.`);
  return new SetupError('the helper could not get its memory: the machine has none left to commit.');
}

export class Connection {
  readonly link: Link;
  /** Settles when the helper is ready for requests. */
  readonly ready: Promise<Reply[]>;
  lost?: LostError;
  readonly #onKernelLog: (records: Buffer) => void;
  #undone: Undone[] = [];
  #pending?: Pending;
  #queue: Promise<unknown>;
  #partial = '';
  #greeted = false;
  #timer?: NodeJS.Timeout;
  /** Counted in ticks, not by the clock, so that a controller that was suspended does not blame the machine. */
  #silentTicks = 0;

  constructor(link: Link, onKernelLog: (records: Buffer) => void = () => {}) {
    this.link = link;
    this.#onKernelLog = onKernelLog;
    this.ready = new Promise((resolve, reject) => (this.#pending = { replies: [], resolve, reject }));
    this.#queue = this.ready.catch(() => {});
    link.output.on('data', (bytes: Buffer) => this.#receive(bytes.toString('latin1')));
    link.output.once('close', () => this.abandon(new LostError('the connection to the machine ended')));
    if (link.output.closed) this.abandon(new LostError('the connection to the machine ended'));
  }

  /** Sends steps that the helper carries out without a pause. An aborted request still ends in good order. */
  request(steps: string[], options: RequestOptions = {}): Promise<Reply[]> {
    const answer = this.#queue.then(() => this.#send(steps, options));
    this.#queue = answer.catch(() => {});
    return answer;
  }

  /** What was undone since the last call. */
  takeUndone(): Undone[] {
    return this.#undone.splice(0);
  }

  /** Asks the helper to restore and leave, and says whether it did. */
  async quit(): Promise<boolean> {
    const closed = new Promise((resolve) => this.link.output.once('close', resolve));
    await this.request(['0 quit']).catch(() => {});
    clearInterval(this.#timer);
    return !this.lost ? settlesWithin(patienceSeconds('SILENCE'), closed) : false;
  }

  abandon(error: LostError): void {
    this.lost ??= error;
    clearInterval(this.#timer);
    this.#finish()?.reject(this.lost);
  }

  async #send(steps: string[], options: RequestOptions): Promise<Reply[]> {
    const { signal } = options;
    signal?.throwIfAborted();
    if (this.lost) throw this.lost;
    const abort = (): void => void this.link.input.write(ABORT);
    signal?.addEventListener('abort', abort);
    try {
      this.#timer?.ref();
      this.link.input.write(steps.join('\n') + END_OF_REQUEST);
      return await new Promise((resolve, reject) => (this.#pending = { ...options, replies: [], resolve, reject }));
    } finally {
      signal?.removeEventListener('abort', abort);
    }
  }

  #finish(): Pending | undefined {
    const pending = this.#pending;
    this.#pending = undefined;
    this.#timer?.unref();
    return pending;
  }

  #startHeartbeat(): void {
    const seconds = patienceSeconds('SILENCE');
    this.#timer = setInterval(() => {
      if (++this.#silentTicks * TICK_MS <= seconds * 1000) this.link.input.write(HEARTBEAT);
      else this.abandon(new LostError(`the machine was silent for ${seconds}s`, true));
    }, TICK_MS);
  }

  #receive(text: string): void {
    this.#silentTicks = 0;
    const lines = text.replaceAll(HEARTBEAT, '').split('\n');
    lines[0] = this.#partial + lines[0];
    this.#partial = lines.pop()!;
    for (const line of lines) {
      if (this.#greeted) this.#take(line);
      else this.#greeted = line === GREETING;
    }
  }

  #take(line: string): void {
    const { data, words } = decodeLine(line);
    const [kind, first, second] = words;
    if (kind === '=') {
      this.#pending?.replies.push({ value: BigInt(first!), error: second === '-' ? undefined : second, data });
    } else if (kind === '>') {
      this.#pending?.onOutput?.(data);
    } else if (kind === 'log') {
      this.#onKernelLog(data);
    } else if (kind === 'restored' || kind === 'stuck') {
      const [found = '', ...entry] = fields(data);
      if (kind === 'stuck') this.#undone = this.#undone.filter((earlier) => earlier.entry.join() !== entry.join());
      this.#undone.push({ entry, found, error: kind === 'stuck' ? first : undefined });
    } else if (kind === 'refused') {
      this.#finish()?.reject(refusal(first, data.toString()));
    } else if (kind === '.' || kind === 'ready') {
      if (kind === 'ready' && !this.lost) this.#startHeartbeat();
      const pending = this.#finish();
      pending?.resolve(pending.replies);
    }
  }
}
