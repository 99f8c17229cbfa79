import { BrokenError } from '../base/errors.ts';
import { LIMITS, type Reply } from './wire.ts';

/** One line of a request. A word that is an Op stands for the value that it returns. */
export interface Op {
  /** `0` for the helper, else a worker's slot. */
  who: string;
  words: (string | Op)[][];
  /** If it fails, the rest of the request is cancelled. */
  required?: boolean;
  reply?: Reply;
}

export type Send = (lines: string[]) => Promise<Reply[]>;

/** The results of a list of steps, in order. */
export type Results<Steps extends readonly Step<unknown>[]> = { -readonly [K in keyof Steps]: Awaited<Steps[K]> };

function render(ops: readonly Op[]): string[] {
  const places = new Map<Op, number>();
  const valueOf = (op: Op): string => {
    if (places.has(op)) return `$${places.get(op)}`;
    if (op.reply && !op.reply.error) return `${op.reply.value}`;
    throw new BrokenError('a step uses the value of one that has failed or has not run yet');
  };
  const lines = ops.map((op, place) => {
    const words = op.words.map((parts) =>
      parts.map((part) => (typeof part === 'string' ? part : valueOf(part))).join(''),
    );
    places.set(op, place);
    return `${op.required ? '!' : ''}${op.who} ${words.join(' ')}`;
  });
  const bytes = lines.reduce((sum, line) => sum + line.length + 1, 0);
  if (
    lines.length > LIMITS.steps ||
    bytes > LIMITS.requestBytes ||
    lines.some((line) => line.length > LIMITS.stepBytes)
  ) {
    throw new BrokenError(`a request of ${lines.length} steps and ${bytes} bytes is more than the helper holds`);
  }
  return lines;
}

/**
 * Something to do on the machine. Nothing happens until it is awaited, alone or as part of `machine.batch()` or
 * `mem.under()`. A step can be the argument of a later one, where it stands for the number that it returned.
 */
export class Step<T> implements PromiseLike<T> {
  /** @internal */
  readonly ops: readonly Op[];
  /** @internal */
  readonly decode: () => T;
  readonly #send: Send;

  /** @internal */
  constructor(send: Send, ops: readonly Op[], decode: () => T) {
    this.#send = send;
    this.ops = ops;
    this.decode = decode;
  }

  /** The same step with its result converted. */
  map<U>(convert: (result: T) => U): Step<U> {
    return new Step(this.#send, this.ops, () => convert(this.decode()));
  }

  /** @internal */
  through(send: Send): Step<T> {
    return new Step(send, this.ops, this.decode);
  }

  /** Runs the step: this is what `await` calls. */
  then<A = T, B = never>(
    onResult?: ((result: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.#run().then(onResult, onError);
  }

  async #run(): Promise<T> {
    const replies = this.ops.length > 0 ? await this.#send(render(this.ops)) : [];
    this.ops.forEach((op, place) => (op.reply = replies[place]));
    return this.decode();
  }
}

export function sequence<const Steps extends readonly Step<unknown>[]>(send: Send, steps: Steps): Step<Results<Steps>> {
  const ops = steps.flatMap((step) => step.ops);
  return new Step(send, ops, () => steps.map((step) => step.decode()) as Results<Steps>);
}
