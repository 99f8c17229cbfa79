// Bytes into and out of a worker's own mappings. They pass through a file, as /proc/PID/mem cannot reach every mapping.
import { type Machine, type Numeric, output, type Step, text, type Worker } from '../../lib/index.ts';

export function peek(machine: Machine, worker: Worker, address: Numeric, bytes: number): Step<Buffer> {
  const file = worker.must('memfd_create', text('peek'), 0);
  const steps = machine.batch([
    file,
    worker.must('write', file, address, bytes),
    worker.call('pread64', file, output(bytes), bytes, 0),
    worker.must('close', file),
  ]);
  return steps.map(([, , { data }]) => data);
}

export function poke(machine: Machine, worker: Worker, address: Numeric, data: Buffer): Step<unknown> {
  const file = worker.must('memfd_create', text('poke'), 0);
  return machine.batch([
    file,
    worker.must('write', file, data, data.length),
    worker.must('pread64', file, address, data.length, 0),
    worker.must('close', file),
  ]);
}
