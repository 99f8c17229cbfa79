import { defineTest } from '../../lib/index.ts';
import { CREATE, inIpcNamespace, newSegment } from './support/ipc.ts';
import { answers, succeeds } from '../support/trials.ts';

const tunables = ['kernel.shmmax'];
const KEY = 1;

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
      const older = await worker.must('shmget', KEY, limit, CREATE);
      await verify({ 'kernel.shmmax': limit }, [
        succeeds('a segment of exactly shmmax bytes must be granted', newSegment(worker, limit)),
        answers('a segment one byte above shmmax must be refused', 'EINVAL', newSegment(worker, limit + 1n)),
        answers('a segment 4 GiB above shmmax must be refused', 'EINVAL', newSegment(worker, limit + 2n ** 32n)),
        ...['SHM_NORESERVE', 'SHM_HUGETLB'].map((flag) =>
          answers(
            `shmmax must bind a segment with ${flag}`,
            'EINVAL',
            worker.call('shmget', 'IPC_PRIVATE', limit + 1n, `${CREATE}|${flag}`),
          ),
        ),
        succeeds('shmmax must not limit the sum of the segments', newSegment(worker, limit)),
      ]);
      await verify({ 'kernel.shmmax': 0 }, [
        answers('a shmmax of 0 must refuse even one byte', 'EINVAL', newSegment(worker, 1)),
        succeeds('a segment above a lowered shmmax must still be found', worker.call('shmget', KEY, limit, CREATE)),
        succeeds('a segment above a lowered shmmax must stay usable', worker.call('shmat', older, 0, 0)),
      ]);
      await verify({ 'kernel.shmmax': 2n ** 32n }, [
        succeeds('a shmmax beyond 32 bits must grant what was refused', newSegment(worker, limit + 1n)),
      ]);
      await verify({ 'kernel.shmmax': 2n ** 64n - 1n }, [
        succeeds('the largest shmmax must grant a segment', newSegment(worker, limit + 1n)),
      ]);
    }),
});
