import { defineTest, type Outcome, type Step } from '../../lib/index.ts';
import { CREATE, inIpcNamespace, newSegment } from './support/ipc.ts';
import { answers, stopsAfter, succeeds } from '../support/trials.ts';

const tunables = ['kernel.shmall'];

export default defineTest({
  name: 'shmall',
  doc: `kernel.shmall is how many pages all shared memory segments may take together.

    Each segment counts in whole pages, a refused one counts for nothing, and a removed one gives its pages back once
    nobody has it attached. The test runs in an IPC namespace of its own. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables },
  covers: tunables,

  run: (context) =>
    inIpcNamespace(context, tunables, async ({ worker, verify }) => {
      const page = context.machine.pageBytes;
      const fill = (): Step<Outcome> => worker.repeat(32, 'shmget', 'IPC_PRIVATE', 1, CREATE);
      const whole = newSegment(worker, 8n * page);
      const ragged = newSegment(worker, 2n * page + 1n);
      const attached = worker.call('shmat', ragged, 0, 0);

      await verify({ 'kernel.shmall': 8 }, [
        answers('a segment one byte above shmall pages must be refused', 'ENOSPC', newSegment(worker, 8n * page + 1n)),
        succeeds('a segment of exactly shmall pages must be granted', whole),
        answers('no second segment must fit beside it', 'ENOSPC', newSegment(worker, 1)),
        worker.call('shmctl', whole, 'IPC_RMID', 0),
        succeeds('removing a segment must make room', ragged),
        stopsAfter('each segment must count in whole pages, rounded up', 8 - 3, 'ENOSPC', fill()),
        attached,
        worker.call('shmctl', ragged, 'IPC_RMID', 0),
        answers('a removed segment must count while it is attached', 'ENOSPC', newSegment(worker, 1)),
        worker.call('shmdt', attached),
        stopsAfter('a segment must give back exactly the pages that it took', 3, 'ENOSPC', fill()),
      ]);
      await verify({ 'kernel.shmall': 10 }, [
        stopsAfter('a higher shmall must make room for each added page', 2, 'ENOSPC', fill()),
      ]);
      await verify({ 'kernel.shmall': 2n ** 32n }, [
        succeeds('a shmall beyond 32 bits must grant what was refused', newSegment(worker, 1)),
      ]);
    }),
});
