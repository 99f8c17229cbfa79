import { defineTest } from '../../lib/index.ts';
import { CREATE, inIpcNamespace, newSegment } from './support/ipc.ts';
import { answers, succeeds } from '../support/trials.ts';

const tunables = ['kernel.shmmax'];

export default defineTest({
  name: 'shmmax',
  doc: `kernel.shmmax is the size of the largest shared memory segment, exact to the byte.

    It binds root too, counts each segment alone, and spares segments that exist already. The test runs in an IPC
    namespace of its own. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables },
  covers: tunables,

  run: (context) =>
    inIpcNamespace(context, tunables, async ({ worker, verify }) => {
      // No whole number of pages, so that rounding either way shows.
      const limit = 3n * context.machine.pageBytes + 100n;
      const older = await worker.must('shmget', 'IPC_PRIVATE', limit, CREATE);
      await verify({ 'kernel.shmmax': limit }, [
        succeeds('a segment of exactly shmmax bytes must be granted', newSegment(worker, limit)),
        answers('a segment one byte above shmmax must be refused', 'EINVAL', newSegment(worker, limit + 1n)),
        answers('a segment 4 GiB above shmmax must be refused', 'EINVAL', newSegment(worker, limit + 2n ** 32n)),
        succeeds('shmmax must not limit the sum of the segments', newSegment(worker, limit)),
      ]);
      await verify({ 'kernel.shmmax': 0 }, [
        answers('a shmmax of 0 must refuse even one byte', 'EINVAL', newSegment(worker, 1)),
        succeeds('a segment above a lowered shmmax must stay usable', worker.call('shmat', older, 0, 0)),
      ]);
      await verify({ 'kernel.shmmax': 2n ** 32n }, [
        succeeds('a shmmax beyond 32 bits must grant what was refused', newSegment(worker, limit + 1n)),
      ]);
    }),
});
