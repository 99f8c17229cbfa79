import { calc, defineTest, type Operand } from '../../lib/index.ts';
import { destructive } from '../support/bystanders.ts';
import { checkCharged, checkCost, checkEdge } from './support/judge.ts';
import { answer, MREMAP_DONTUNMAP, type Request } from './support/requests.ts';
import { openRig, type Rig, RIG_TUNABLES } from './support/rig.ts';

const FIXED = 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED';
const TO_ADDRESS = 'MREMAP_MAYMOVE|MREMAP_FIXED';

/** Eight sizes of inaccessible space, which costs nothing, with this many sizes of writable memory at its start. */
function plot(
  { worker, size }: Rig,
  sizes: bigint,
): Pick<Request, 'prepare' | 'tidy'> & { at: (place: bigint) => Operand } {
  const start = worker.mmap(8n * size, { prot: 'PROT_NONE' });
  return {
    at: (place: bigint) => calc`${start}+${place * size}`,
    prepare: [start, worker.mmap(sizes * size, { address: start, flags: FIXED })],
    tidy: [worker.call('munmap', start, 8n * size)],
  };
}

function growOnto(rig: Rig): Request {
  const { worker, size } = rig;
  const { at, ...scene } = plot(rig, 1n);
  const moved = worker.call('mremap', at(0n), size, 2n * size, TO_ADDRESS, at(4n));
  return { ...scene, bytes: size, ask: answer(moved), release: [worker.call('mremap', moved, 2n * size, size, 0)] };
}

function coverTwice(rig: Rig): Request {
  const { worker, size } = rig;
  const { at, ...scene } = plot(rig, 1n);
  return {
    ...scene,
    bytes: size,
    ask: answer(worker.mmap(2n * size, { address: at(0n), flags: FIXED })),
    release: [worker.call('munmap', at(1n), size)],
  };
}

function copy(rig: Rig): Request {
  const { worker, size } = rig;
  const { at, ...scene } = plot(rig, 1n);
  const copied = worker.call('mremap', at(0n), size, size, `${TO_ADDRESS}|${MREMAP_DONTUNMAP}`, at(4n));
  return { ...scene, bytes: size, ask: answer(copied), release: [worker.call('munmap', copied, size)] };
}

/** Maps, moves the middle third away, and unmaps all of it with the inaccessible space around it. */
function roundTrip(rig: Rig, flags: number): Request {
  const { machine, worker, size } = rig;
  const { at, prepare = [], tidy = [] } = plot(rig, 3n);
  const moved = answer(worker.call('mremap', at(1n), size, size, `${TO_ADDRESS}|${flags}`, at(5n)));
  const ask = machine.batch([machine.batch(prepare), moved]).map(([, granted]) => granted);
  return { bytes: (flags ? 4n : 3n) * size, ask, release: tidy };
}

export default defineTest({
  name: 'commit_remap',
  doc: `Memory that is moved or mapped over is charged once, and only what is added counts towards the limit.

    That goes for mremap to a chosen address and for MAP_FIXED over an old mapping. MREMAP_DONTUNMAP leaves the old
    range in place, so it is charged like a new mapping. See Documentation/mm/overcommit-accounting.rst and mremap(2).`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, size } = rig;
    await checkCharged(rig, 'growth by an mremap to a chosen address', growOnto(rig));
    await checkCost(rig, 'what MAP_FIXED adds to an old mapping', coverTwice(rig), size);
    await checkEdge(rig, 'what MAP_FIXED adds to an old mapping', coverTwice(rig));
    await checkCost(rig, 'a mapping whose middle is moved away', roundTrip(rig, 0), 3n * size);
    if (!machine.atLeast('5.7')) return;
    await checkCost(rig, 'an mremap with MREMAP_DONTUNMAP', copy(rig), size);
    await checkEdge(rig, 'an mremap with MREMAP_DONTUNMAP', copy(rig));
    // Last and with single pages, as kernels before Linux 5.11 are left with a false Committed_AS until they reboot.
    const isSafe = machine.disposable || machine.atLeast('5.11');
    const objection = isSafe ? undefined : destructive('would leave Committed_AS too low on this kernel');
    const small = { ...rig, size: machine.pageBytes };
    const what = 'a mapping whose middle is moved with MREMAP_DONTUNMAP';
    await checkCost(rig, what, roundTrip(small, MREMAP_DONTUNMAP), 4n * small.size, { objection });
  },
});
