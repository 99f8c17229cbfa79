import { defineTest } from '../../lib/index.ts';
import { checkEdge } from './support/judge.ts';
import { checkLimit, harmlessly, inEachShape } from './support/limit.ts';
import { mapping } from './support/requests.ts';
import { openRig, put, type Rig, RIG_TUNABLES } from './support/rig.ts';
import { UNSHIELDED } from './support/shield.ts';

/** The last overflows a product that is held in 32 bits. */
const RATIOS = [0n, 1n, 33n, 99n, 100n, 101n, 250n, 1_000_000n];

async function checkRatios(rig: Rig, when: string): Promise<void> {
  const { mem, machine, worker, size } = rig;
  const steps = RATIOS.map((ratio) => machine.batch([put(rig, 'overcommit_ratio', ratio), mem.meminfo()]));
  for (const [at, [, meminfo]] of (await harmlessly(rig, machine.batch(steps))).entries())
    checkLimit(rig, `CommitLimit must follow a ratio of ${RATIOS[at]}${when}`, meminfo, RATIOS[at]!);

  // What the kernel prints need not be what it enforces.
  const objection = rig.shield.bytes > 0n ? UNSHIELDED : undefined;
  await checkEdge(rig, `a request under a low ratio${when}`, mapping(worker, size), { ratio: 1n, objection });
  await checkEdge(rig, `a request under a ratio above 100${when}`, mapping(worker, size), { ratio: 130n });
}

export default defineTest({
  name: 'commit_limit',
  doc: `CommitLimit is vm.overcommit_ratio percent of RAM outside the huge page pools, plus swap.

    The figure in /proc/meminfo is held to the formula, to the page, for ratios below and above 100, and so is the
    point at which mode 2 refuses. Both are checked again with swap and with a huge page pool, which the test adds
    where needed. See Documentation/mm/overcommit-accounting.rst and Documentation/filesystems/proc.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_ratio'],

  async run(context) {
    await inEachShape(await openRig(context), checkRatios);
  },
});
