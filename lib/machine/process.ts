import { constants } from 'node:os';
import { BrokenError } from '../base/errors.ts';
import { quote } from '../base/units.ts';
import { type Argument, type Numeric, text, toWord } from '../protocol/arguments.ts';
import { type Op, type Send, Step } from '../protocol/step.ts';
import { fields, type Reply } from '../protocol/wire.ts';

/** What the kernel answered. */
export interface Outcome {
  /** The return value, or for a repeated step the count of successes. */
  value: bigint;
  /** The errno by name, such as `ENOMEM`. `ECANCELED` marks a step that needed the value of a failed one. */
  error?: string;
  /** What was read, or what the call left in its `output()` buffers. */
  data: Buffer;
}

/** How a process ended: by a signal or with an exit code. */
export interface Ending {
  /** A name such as `SIGKILL`. */
  signal?: string;
  /** The exit code, from 0 to 255. */
  exitCode?: number;
}

export function endingOf(waitStatus: bigint): Ending {
  const number = Number(waitStatus & 0x7fn);
  if (number === 0) return { exitCode: Number((waitStatus >> 8n) & 0xffn) };
  return { signal: Object.entries(constants.signals).find(([, value]) => value === number)?.[0] ?? `signal ${number}` };
}

/** A worker died in the middle of a step. Catch it where death is the expected result. */
export class WorkerDiedError extends BrokenError {
  /** How it died. */
  readonly ending: Ending;

  /** @internal */
  constructor(ending: Ending) {
    super(`a worker ${ending.signal ? `was killed by ${ending.signal}` : `exited with ${ending.exitCode}`}`);
    this.ending = ending;
  }
}

/** Throws unless the step succeeded, naming the operation and the errno. */
export function succeeded<T extends { error?: string }>(outcome: T, operation: string): T {
  if (outcome.error) throw new BrokenError(`cannot ${operation}: ${outcome.error}`);
  return outcome;
}

const READ_LIMIT = 64 * 2 ** 20;

/** What a process on the machine can do. `Machine` acts as the helper itself, and a `Worker` as its child. */
export class Process {
  /** @internal */
  readonly send: Send;
  /** @internal */
  readonly slot: number;

  /** @internal */
  constructor(send: Send, slot: number) {
    this.send = send;
    this.slot = slot;
  }

  /** @internal */
  op(words: Argument[], { required = false, who = `${this.slot}` } = {}): Step<Reply> {
    const op: Op = { who, words: words.map(toWord), required };
    return new Step(this.send, [op], () => {
      const reply = op.reply!;
      if (reply.error === 'EDIED') throw new WorkerDiedError(endingOf(reply.value));
      if (reply.error !== 'EBADSTEP') return reply;
      const step = words.filter((word) => typeof word === 'string').join(' ');
      throw new BrokenError(`the helper cannot do ${quote(step)}: an unknown name, or a worker that is busy or gone`);
    });
  }

  /** Makes a system call by name, with up to six arguments. A refusal is an outcome, not an exception. */
  call(name: string, ...args: Argument[]): Step<Outcome> {
    return this.op(['call', name, ...args]);
  }

  /** Makes a system call that has to succeed, and gives its return value. */
  must(name: string, ...args: Argument[]): Step<bigint> {
    return this.op(['call', name, ...args], { required: true }).map((reply) => succeeded(reply, `call ${name}`).value);
  }

  /** Makes a system call up to `times` times, and stops at the first refusal. The value counts the successes. */
  repeat(times: Numeric, name: string, ...args: Argument[]): Step<Outcome> {
    return this.op(['repeat', times, 'call', name, ...args]);
  }

  /** Reads a whole file as text. */
  read(path: string): Step<string> {
    return this.tryRead(path).map((outcome) => succeeded(outcome, `read ${quote(path)}`).data.toString());
  }

  /** Reads up to `limit` bytes of a file that may be absent or forbidden. */
  tryRead(path: string, limit = READ_LIMIT): Step<Outcome> {
    return this.op(['read', text(path), limit]);
  }

  /** The number after `label` at the start of a line of a small file. Later steps can compute with it. */
  number(path: string, label = ''): Step<bigint> {
    const step = this.op(['number', text(path), text(label)]);
    return step.map((reply) => succeeded(reply, `read ${quote(label)} in ${quote(path)}`).value);
  }

  /**
   * Writes to an existing file that needs no restoring, such as one of a test's own cgroup or namespace.
   * The machine's tunables go through `Mem`.
   */
  write(path: string, content: string | Uint8Array): Step<void> {
    const step = this.op(['write', text(path), Buffer.from(content)], { required: true });
    return step.map((reply) => void succeeded(reply, `write ${quote(path)}`));
  }

  /** Like `write()`, for a write that the kernel may refuse. */
  tryWrite(path: string, content: string | Uint8Array): Step<Outcome> {
    return this.op(['write', text(path), Buffer.from(content)]);
  }

  /** The sorted names in a folder, with `/` after each subfolder. Empty if there is no such folder. */
  list(path: string): Step<string[]> {
    return this.op(['list', text(path)]).map((reply) =>
      reply.error === 'ENOENT' ? [] : fields(succeeded(reply, `list ${quote(path)}`).data).sort(),
    );
  }

  /** Whether there is such a file. */
  exists(path: string): Step<boolean> {
    return this.call('faccessat', 'AT_FDCWD', text(path), 'F_OK').map(({ error }) => !error);
  }

  /** The value of a constant or a `calc()` on this machine. */
  value(expression: Numeric): Step<bigint> {
    return this.op(['value', expression]).map((reply) => succeeded(reply, 'work out a value').value);
  }
}
