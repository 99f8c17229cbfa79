import { defineTest, type Outcome, output, type Step } from '../../lib/index.ts';
import { checkCharged, checkFree } from './support/judge.ts';
import { sparseFile } from './support/objects.ts';
import { answer } from './support/requests.ts';
import { openRig, RIG_TUNABLES } from './support/rig.ts';

/** Few, because tmpfs charges only memory that it really allocates. */
const PAGES = 16n;

export default defineTest({
  name: 'commit_tmpfs',
  doc: `A file on tmpfs is charged for each page that it holds, and gets no more pages at the limit.

    That goes for write, fallocate and a fault in a shared mapping. A hole costs nothing, and truncating or punching
    a hole gives the pages back. See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, worker, size } = rig;
    const page = machine.pageBytes;
    const bytes = PAGES * page;
    // Too small for a huge page, which would be charged whole.
    const fd = await sparseFile(rig, 0n, await machine.mount('tmpfs', `size=${2n * bytes}`));
    const resize = (length: bigint): Step<Outcome> => worker.call('ftruncate', fd, length);
    const pageByPage = { bytes, lagBytes: bytes, release: [resize(0n)] };

    const written = worker.repeat(PAGES, 'pwrite64', fd, output(1, true), 1, `i*${page}`);
    await checkCharged(rig, 'a write to tmpfs', { ...pageByPage, ask: answer(written, 'ENOSPC') });

    await checkCharged(rig, 'fallocate on tmpfs', {
      ...pageByPage,
      ask: answer(worker.call('fallocate', fd, 0, 0, bytes), 'ENOSPC'),
      release: [worker.call('fallocate', fd, 'FALLOC_FL_PUNCH_HOLE|FALLOC_FL_KEEP_SIZE', 0, bytes)],
    });

    const address = worker.mmap(bytes, { flags: 'MAP_SHARED', fd });
    await checkCharged(rig, 'a fault in a shared mapping of tmpfs', {
      ...pageByPage,
      prepare: [resize(bytes), address],
      ask: answer(worker.touch(address, bytes), 'EFAULT'),
      tidy: [worker.call('munmap', address, bytes)],
    });

    await checkFree(rig, 'a hole in a tmpfs file', { bytes: size, ask: answer(resize(size)), release: [resize(0n)] });
  },
});
