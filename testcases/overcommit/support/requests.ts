// Requests for memory as data, so that the same checks serve every path into the kernel's accounting.
import {
  BrokenError,
  calc,
  type Machine,
  type MapOptions,
  type Outcome,
  type Step,
  type Worker,
} from '../../../lib/index.ts';

export type Steps = readonly Step<unknown>[];

/** From linux/mman.h, the same on every architecture. Older C libraries lack it. */
export const MREMAP_DONTUNMAP = 4;

export interface Request {
  /** The size asked for. */
  bytes: bigint;
  /** Runs first, in mode 1, and is no part of what is measured. */
  prepare?: Steps;
  /** Whether the kernel granted it. */
  ask: Step<boolean>;
  /** Gives back what `ask` took, if anything. */
  release: Steps;
  /** Undoes `prepare`. */
  tidy?: Steps;
  /** How much of it is charged in pieces below the batch, which the kernel's counter may not show yet. */
  lagBytes?: bigint;
}

/** Whether a call was granted. An error other than the path's own refusal says nothing about accounting. */
export function answer(call: Step<Outcome>, refusal = 'ENOMEM'): Step<boolean> {
  return call.map(({ error }) => {
    if (error && error !== refusal) throw new BrokenError(`a request for memory failed with ${error}, not ${refusal}`);
    return !error;
  });
}

/** One untouched mapping. */
export function mapping(worker: Worker, bytes: bigint, options?: MapOptions): Request {
  const address = worker.mmap(bytes, options);
  return { bytes, ask: answer(address), release: [worker.call('munmap', address, bytes)] };
}

/** Growth of the heap. A refused brk has no errno: it returns the old end. */
export function heap(machine: Machine, worker: Worker, bytes: bigint): Request {
  const end = worker.must('brk', 0);
  return {
    bytes,
    ask: machine.batch([end, worker.must('brk', calc`${end}+${bytes}`)]).map(([old, now]) => now !== old),
    release: [worker.call('brk', end)],
  };
}

/** Address space that costs nothing, and lasts as long as the worker. */
export function reserve(worker: Worker, bytes: bigint): Step<bigint> {
  return worker.must('mmap', 0, bytes, 'PROT_NONE', 'MAP_PRIVATE|MAP_ANONYMOUS', -1, 0);
}

/** Up to `count` mappings side by side in reserved space, until the first refusal. */
export function pieces(worker: Worker, start: bigint, count: bigint, pieceBytes: bigint): Request {
  const [flags, bytes] = ['MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED', count * pieceBytes];
  return {
    bytes,
    ask: answer(
      worker.repeat(count, 'mmap', `i*${pieceBytes}+${start}`, pieceBytes, 'PROT_READ|PROT_WRITE', flags, -1, 0),
    ),
    release: [worker.mmap(bytes, { address: start, prot: 'PROT_NONE', flags })],
  };
}

/** Several requests held at once. Granted if each is. */
export function together(machine: Machine, requests: Request[]): Request {
  return {
    bytes: requests.reduce((sum, { bytes }) => sum + bytes, 0n),
    ask: machine.batch(requests.map(({ ask }) => ask)).map((answers) => answers.every(Boolean)),
    release: requests.flatMap(({ release }) => release),
  };
}

/** A child process, which is killed on release. */
export function child(worker: Worker, then: 'stay' | 'exec'): Pick<Request, 'release'> & { pid: Step<Outcome> } {
  const pid = worker.fork(then);
  return { pid, release: [worker.call('kill', pid, 'SIGKILL'), worker.call('wait4', pid, 0, 0, 0)] };
}

/** A System V segment. */
export function segment(worker: Worker, key: number, bytes: bigint, flags = '0'): Request {
  const id = worker.call('shmget', key, bytes, `IPC_CREAT|IPC_EXCL|${0o600}|${flags}`);
  return { bytes, ask: answer(id), release: [worker.call('shmctl', id, 'IPC_RMID', 0)] };
}
