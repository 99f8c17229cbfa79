import { calc, defineTest, type MapOptions } from '../../lib/index.ts';
import { checkCharged, checkFree } from './support/judge.ts';
import { answer, heap, type Request } from './support/requests.ts';
import { openRig, type Rig, RIG_TUNABLES } from './support/rig.ts';

const UNLIMITED = -1n;

/** Doubles a mapping where it is, and shrinks it again. */
function growInPlace({ worker, size }: Rig, options?: MapOptions): Request {
  const address = worker.mmap(2n * size, options);
  const grown = worker.call('mremap', address, size, 2n * size, 0);
  return {
    bytes: size,
    prepare: [address, worker.call('munmap', calc`${address}+${size}`, size)],
    ask: answer(grown),
    release: [worker.call('mremap', grown, 2n * size, size, 0)],
    tidy: [worker.call('munmap', address, 2n * size)],
  };
}

/** Doubles a mapping that has a page in its way, so that it has to move, and shrinks it again. */
function growByMoving({ machine, worker, size }: Rig): Request {
  const address = worker.mmap(size + machine.pageBytes);
  const moved = worker.call('mremap', address, size, 2n * size, 'MREMAP_MAYMOVE');
  return {
    bytes: size,
    prepare: [address],
    ask: answer(moved),
    release: [worker.call('mremap', moved, 2n * size, size, 0)],
    tidy: [worker.call('munmap', moved, size), worker.call('munmap', address, size + machine.pageBytes)],
  };
}

/** A stack of one page, with a hole below it. The floor is inaccessible, so the kernel wants no gap above it. */
function growStack({ machine: { pageBytes }, worker, size }: Rig): Request {
  const floor = worker.mmap(size + 2n * pageBytes, { prot: 'PROT_NONE' });
  const [bottom, top] = [calc`${floor}+${pageBytes}`, calc`${floor}+${pageBytes + size}`];
  const flags = 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED|MAP_GROWSDOWN';
  return {
    bytes: size,
    prepare: [floor, worker.mmap(pageBytes, { address: top, flags }), worker.call('munmap', bottom, size)],
    // The kernel makes the write, since before Linux 4.20 a program's own had to be near its stack pointer.
    ask: answer(worker.call('getcpu', bottom, 0, 0), 'EFAULT'),
    release: [worker.call('munmap', bottom, size)],
    tidy: [worker.call('munmap', floor, size + 2n * pageBytes)],
  };
}

export default defineTest({
  name: 'commit_growth',
  doc: `Growth by mremap, by brk or of a stack is charged and refused at the limit, and shrinking gives it back.

    A mapping that costs nothing also grows for nothing. See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, check, worker } = rig;
    await checkCharged(rig, 'growth by mremap in place', growInPlace(rig));
    await checkCharged(rig, 'growth by an mremap that moves', growByMoving(rig));
    await checkFree(rig, 'growth of a read-only mapping by mremap', growInPlace(rig, { prot: 'PROT_READ' }));
    await checkCharged(rig, 'growth of the heap by brk', heap(machine, worker, rig.size));

    const { error } = await worker.call('prlimit64', 0, 'RLIMIT_STACK', machine.longs(UNLIMITED, UNLIMITED), 0);
    if (error) check.skip('growth of a stack must be charged in full', `cannot lift the inherited ulimit -s: ${error}`);
    else await checkCharged(rig, 'growth of a stack', growStack(rig));
  },
});
