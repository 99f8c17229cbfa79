import { defineTest } from '../../lib/index.ts';
import { batchBytes, wholePages } from './support/accounting.ts';
import { checkCharged, checkEdge } from './support/judge.ts';
import { mapping, pieces, type Request, reserve, together } from './support/requests.ts';
import { openRig, type Rig, RIG_TUNABLES } from './support/rig.ts';
import { startAsker } from './support/shield.ts';

const MOST_CPUS = 4;
const PIECES_PER_CPU = 30n;

/** Pieces below the batch from several CPUs. Each CPU may keep one batch of them from the shared counter. */
async function smallPieces(rig: Rig): Promise<Request> {
  const { machine, memory } = rig;
  const batch = batchBytes(memory, machine, 2);
  const pieceBytes = wholePages(batch / 4n, machine.pageBytes);
  const requests = [];
  for (const cpu of machine.cpus.slice(0, MOST_CPUS)) {
    const worker = await startAsker(rig, { cpu });
    requests.push(pieces(worker, await reserve(worker, PIECES_PER_CPU * pieceBytes), PIECES_PER_CPU, pieceBytes));
  }
  return { ...together(machine, requests), lagBytes: BigInt(requests.length) * batch };
}

export default defineTest({
  name: 'overcommit_never',
  doc: `Mode 2 grants a request while Committed_AS stays below CommitLimit, and refuses it otherwise.

    For one large request the boundary is exact to the page (before Linux 5.9, to the margin of the kernel's per-CPU
    counter). Many small ones may overshoot by one batch for each CPU that asks. A refusal charges nothing, and a
    release gives everything back. See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, worker, memory, size } = rig;
    const several = together(
      machine,
      [worker, rig.holder, worker, rig.holder].map((asker) => mapping(asker, size)),
    );
    const [first, second] = [mapping(worker, size), mapping(worker, size)];
    const askAgain = machine.batch([first.ask, machine.batch(first.release), second.ask]);
    const again = { ...second, ask: askAgain.map(([, , granted]) => granted) };

    await checkCharged(rig, 'one request', mapping(worker, size));
    await checkCharged(rig, 'a set of large requests from two processes', several);
    await checkCharged(rig, 'a set of many small requests', await smallPieces(rig));
    await checkEdge(rig, 'a request that follows a release or a refusal', again);
    await checkCharged(
      rig,
      'a request for more than RAM and swap',
      mapping(worker, memory.ramBytes + memory.swapBytes + size),
    );
  },
});
