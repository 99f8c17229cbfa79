import { defineTest, type Outcome, type Step } from '../../lib/index.ts';
import { CREATE, inIpcNamespace, newSegment } from './support/ipc.ts';
import { answers, stopsAfter, succeeds } from '../support/trials.ts';

const tunables = ['kernel.shmall', 'kernel.shmmax', 'kernel.shmmni'];
const ULONG_MAX = 2n ** 64n - 1n;

export default defineTest({
  name: 'shmall',
  doc: `kernel.shmall is how many pages all shared memory segments may take together.

    Each segment counts in whole pages, a refused one counts for nothing, and a removed one gives its pages back once
    nobody has it attached. The test runs in an IPC namespace of its own. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables },
  covers: ['kernel.shmall'],

  run: (context) =>
    inIpcNamespace(context, tunables, async ({ worker, verify }) => {
      const page = context.machine.pageBytes;
      const fill = (): Step<Outcome> => worker.repeat(32, 'shmget', 'IPC_PRIVATE', 1, CREATE);
      const unreserved = (pages: bigint, flags = ''): Step<Outcome> =>
        worker.call('shmget', 'IPC_PRIVATE', pages * page, `${CREATE}|SHM_NORESERVE${flags}`);
      const whole = newSegment(worker, 8n * page);
      const ragged = newSegment(worker, 2n * page + 1n);
      const attached = worker.call('shmat', ragged, 0, 0);

      await verify({ 'kernel.shmall': 0 }, [
        answers('a shmall of 0 must refuse even one byte', 'ENOSPC', newSegment(worker, 1)),
      ]);
      await verify({ 'kernel.shmall': 8, 'kernel.shmmni': 0 }, [newSegment(worker, 1)]);
      await verify({ 'kernel.shmmni': 100, 'kernel.shmmax': ULONG_MAX }, [
        answers('a size that overflows when it is rounded up must be refused', 'ENOSPC', newSegment(worker, -1)),
        answers('a segment of 2^32 pages and one must be refused', 'ENOSPC', unreserved(2n ** 32n + 1n)),
        answers('a segment of huge pages must be refused above shmall', 'ENOSPC', unreserved(9n, '|SHM_HUGETLB')),
      ]);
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

      // Segments of 2^32 pages cost nothing, except in mode 2, which charges them in full.
      const [held, vast] = [11n, 2n ** 32n];
      const name = 'segments of 2^32 pages must count in full, up to exactly shmall';
      if ((await context.mem.get_sys_tune('vm.overcommit_memory')) === 2n)
        return context.check.skip(name, 'vm.overcommit_memory is 2, which grants no such segment');
      const three = worker.repeat(3, 'shmget', 'IPC_PRIVATE', vast * page, `${CREATE}|SHM_NORESERVE`);
      await verify({ 'kernel.shmall': held + 2n * vast }, [stopsAfter(name, 2, 'ENOSPC', three)]);
    }),
});
