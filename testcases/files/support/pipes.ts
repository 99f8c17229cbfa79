import { type Machine, type Numeric, type Outcome, output, type Step, type Worker } from '../../../lib/index.ts';

/** The size of a new pipe. */
export const DEFAULT_PAGES = 16n;

export interface Pipe {
  /** Makes the pipe. */
  made: Step<Outcome>;
  /** Its size in bytes, or the errno. */
  size(): Step<bigint | string>;
  resize(bytes: Numeric): Step<Outcome>;
  /** Writes this many pages, which must fit. */
  fill(pages: number): Step<unknown>;
  close(): Step<unknown>;
}

/** A pipe that later steps of the same request can use. Its ends get the two lowest free descriptors. */
export function pipe(machine: Machine, worker: Worker): Pipe {
  const ends = [worker.must('dup', 0), worker.must('dup', 0)] as const;
  const close = (): Step<unknown> => machine.batch(ends.map((end) => worker.call('close', end)));
  return {
    made: machine.batch([...ends, close(), worker.call('pipe2', output(8, true), 0)]).map(([, , , made]) => made),
    size: () => worker.call('fcntl', ends[0], 'F_GETPIPE_SZ').map(({ value, error }) => error ?? value),
    resize: (bytes) => worker.call('fcntl', ends[0], 'F_SETPIPE_SZ', bytes),
    fill: (pages) => worker.repeat(pages, 'write', ends[1], output(Number(machine.pageBytes), true), machine.pageBytes),
    close,
  };
}
