import { defineTest, type MapOptions } from '../../lib/index.ts';
import { accountedBytes } from './support/figures.ts';
import { checkCharged, checkCost } from './support/judge.ts';
import { answer, child, type Request } from './support/requests.ts';
import { openRig, RIG_TUNABLES } from './support/rig.ts';

export default defineTest({
  name: 'commit_fork',
  doc: `A fork is charged for the parent's private writable memory again, and is refused at the limit.

    Shared and read-only mappings, and those that the child does not inherit, add nothing. The child's death gives
    everything back. See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES, files: ['/proc/self/smaps'] },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, worker, size } = rig;
    const ownBytes = await accountedBytes(machine, worker);

    /** A fork of the worker with one mapping more. The worker's own memory is in pieces that may be below the batch. */
    function forkWith(options: MapOptions, advice?: string): Request {
      const address = worker.mmap(size, options);
      const { pid, release } = child(worker, 'stay');
      return {
        bytes: ownBytes + size,
        lagBytes: ownBytes,
        prepare: [address, ...(advice ? [worker.must('madvise', address, size, advice)] : [])],
        ask: answer(pid),
        release,
        tidy: [worker.call('munmap', address, size)],
      };
    }

    await checkCharged(rig, 'a fork', forkWith({}));
    await checkCost(
      rig,
      'a fork, but for a shared mapping,',
      forkWith({ flags: 'MAP_SHARED|MAP_ANONYMOUS' }),
      ownBytes,
    );
    await checkCost(rig, 'a fork, but for a read-only mapping,', forkWith({ prot: 'PROT_READ' }), ownBytes);
    await checkCost(rig, 'a fork, but for a mapping under MADV_DONTFORK,', forkWith({}, 'MADV_DONTFORK'), ownBytes);
  },
});
