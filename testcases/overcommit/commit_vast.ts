import { defineTest } from '../../lib/index.ts';
import { accountedBytes, fits } from './support/figures.ts';
import { checkAnswer, checkCost } from './support/judge.ts';
import { segmentKey } from './support/objects.ts';
import { answer, child, heap, mapping, type Request, segment } from './support/requests.ts';
import { openRig, type Rig, RIG_TUNABLES } from './support/rig.ts';

/** Cut to 32 bits, the first is negative and the second is one page. */
const PAGES = { '2^31 pages': 2n ** 31n + 1n, '2^32 pages': 2n ** 32n + 1n };

const HEAP = 'growth of the heap';

async function canHeapGrow({ machine, worker }: Rig, bytes: bigint): Promise<boolean> {
  const end = await worker.must('brk', 0);
  const address = (end / machine.pageBytes + 1n) * machine.pageBytes;
  // The kernel takes a hint only if all of that range is free.
  const probe = worker.mmap(2n * bytes, { address, prot: 'PROT_NONE' });
  const [{ value }] = await machine.batch([probe, worker.call('munmap', probe, 2n * bytes)]);
  return value === address;
}

function routes({ machine, worker }: Rig, key: number, bytes: bigint): Record<string, Request> {
  const { pageBytes } = machine;
  const closed = mapping(worker, bytes, { prot: 'PROT_NONE' });
  const seed = worker.mmap(pageBytes);
  const grown = worker.call('mremap', seed, pageBytes, pageBytes + bytes, 'MREMAP_MAYMOVE');
  return {
    'a private mapping': mapping(worker, bytes),
    'a shared mapping': mapping(worker, bytes, { flags: 'MAP_SHARED|MAP_ANONYMOUS' }),
    'a System V segment': segment(worker, key, bytes),
    'an mprotect': {
      ...closed,
      prepare: [closed.ask],
      ask: answer(worker.call('mprotect', closed.ask, bytes, 'PROT_READ|PROT_WRITE')),
    },
    'growth by mremap': {
      bytes,
      prepare: [seed],
      ask: answer(grown),
      release: [worker.call('mremap', grown, pageBytes + bytes, pageBytes, 0)],
      tidy: [worker.call('munmap', grown, pageBytes), worker.call('munmap', seed, pageBytes)],
    },
    [HEAP]: heap(machine, worker, bytes),
  };
}

export default defineTest({
  name: 'commit_vast',
  doc: `A request for more pages than 32 bits can count is charged in full in mode 1, and refused in modes 0 and 2.

    That goes for mmap, shmget, mprotect, mremap, brk and fork. See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES, files: ['/proc/self/smaps'] },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, worker, size } = rig;
    for (const [amount, pages] of Object.entries(PAGES)) {
      const bytes = pages * machine.pageBytes;
      if (!(await fits(rig, `a request of over ${amount} must be charged in full`, 2n * bytes))) continue;
      for (const [route, request] of Object.entries(routes(rig, await segmentKey(rig, bytes), bytes))) {
        const what = `${route} of over ${amount}`;
        if (route === HEAP && !(await canHeapGrow(rig, bytes))) {
          rig.check.skip(`${what} must be charged in full`, 'the address space has less room above the heap');
          continue;
        }
        await checkCost(rig, what, request, bytes, { mode: 1 });
        await checkAnswer(rig, `mode 0 must refuse ${what}`, 'refused', request, { mode: 0 });
        await checkAnswer(rig, `mode 2 must refuse ${what}`, 'refused', request, { roomBytes: size });
      }

      const [held, { pid, release }] = [mapping(worker, bytes), child(worker, 'stay')];
      const fork = { bytes, prepare: [held.ask], ask: answer(pid), release, tidy: held.release };
      const what = `a fork with a mapping of over ${amount}`;
      await checkCost(rig, what, fork, bytes + (await accountedBytes(machine, worker)), { mode: 1 });
      await checkAnswer(rig, `mode 0 must refuse ${what}`, 'refused', fork, { mode: 0 });
    }
  },
});
