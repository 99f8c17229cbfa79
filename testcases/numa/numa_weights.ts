import { defineTest } from '../../lib/index.ts';
import { MPOL } from '../support/mempolicy.ts';
import { apply, checkOn, KINDS, mapPages, twoHomes, use } from './support/scene.ts';

const WEIGHT = 'mm.mempolicy.weighted_interleave.node';
/** Each sum divides the number of pages. */
const WEIGHTS = [
  [1, 1],
  [3, 1],
  [1, 5],
  [7, 5],
] as const;

export default defineTest({
  name: 'numa_weights',
  doc: `MPOL_WEIGHTED_INTERLEAVE spreads pages over the nodes in the ratio of mm.mempolicy.weighted_interleave.node*.

    New weights apply to a policy that is in use, and not to MPOL_INTERLEAVE. A write ends the kernel's own choice of
    weights for good, so the test needs a VM.`,
  needs: { root: true, kernel: '6.9', vm: true },
  covers: [`${WEIGHT}*`],

  async run(context) {
    const { mem, machine } = context;
    const [{ node: first, cpu }, { node: last }] = await twoHomes(context);
    const [weighted, even] = [await machine.worker({ cpu }), await machine.worker({ cpu })];
    await apply(context, 'MPOL_INTERLEAVE', even, [MPOL.INTERLEAVE, [first, last]]);
    if (!(await apply(context, 'MPOL_WEIGHTED_INTERLEAVE', weighted, [MPOL.WEIGHTED_INTERLEAVE, [first, last]])))
      return;
    for (const [one, other] of WEIGHTS) {
      await machine.batch([mem.set(`${WEIGHT}${first}`, one), mem.set(`${WEIGHT}${last}`, other)]);
      const shares = [...new Array<number>(one).fill(first), ...new Array<number>(other).fill(last)];
      for (const kind of KINDS)
        checkOn(
          context,
          `weights of ${one} and ${other} must spread ${kind} in that ratio`,
          await use(context, await mapPages(context, weighted, kind)),
          ...shares,
        );
      checkOn(
        context,
        `weights of ${one} and ${other} must not affect MPOL_INTERLEAVE`,
        await use(context, await mapPages(context, even)),
        first,
        last,
      );
    }
  },
});
