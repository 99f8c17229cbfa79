// Where a new program's mappings land.
import { BrokenError, type Machine, type Step, type Worker } from '../../../lib/index.ts';

const STACK_BYTES = 8n * 2n ** 20n;

/** A worker without the inherited settings that choose a layout: a personality, or an unlimited stack. */
export async function plainWorker(machine: Machine): Promise<Worker> {
  const worker = await machine.worker();
  await machine.batch([
    worker.must('personality', 0),
    worker.must('prlimit64', 0, 'RLIMIT_STACK', machine.longs(STACK_BYTES, STACK_BYTES), 0),
  ]);
  return worker;
}

/** The address that the kernel chooses for a mapping. */
export function placement(worker: Worker, bytes: bigint): Step<bigint> {
  return worker.must('mmap', 0, bytes, 'PROT_NONE', 'MAP_PRIVATE|MAP_ANONYMOUS', -1, 0);
}

/** Starts the worker's program anew, and takes a step in the fresh address space. */
export function afterExec<T>(machine: Machine, worker: Worker, step: Step<T>): Step<T> {
  return machine.batch([worker.exec(), step]).map(([{ error }, result]) => {
    if (error) throw new BrokenError(`cannot execute the worker anew: ${error}`);
    return result;
  });
}
