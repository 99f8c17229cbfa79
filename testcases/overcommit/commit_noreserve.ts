import { defineTest } from '../../lib/index.ts';
import { checkAnswer, checkCharged, checkCost } from './support/judge.ts';
import { segmentKey, sparseFile } from './support/objects.ts';
import { mapping, type Request, segment } from './support/requests.ts';
import { openRig, type Rig, RIG_TUNABLES } from './support/rig.ts';

async function checkEachMode(
  rig: Rig,
  what: string,
  hugeBytes: bigint,
  ask: (bytes: bigint) => Request,
): Promise<void> {
  for (const mode of [0, 1] as const) await checkCost(rig, `in mode ${mode}, ${what}`, ask(rig.size), 0n, { mode });
  await checkAnswer(rig, `in mode 0, ${what} must be granted beyond RAM and swap`, 'granted', ask(hugeBytes), {
    mode: 0,
  });
  await checkCharged(rig, `in mode 2, ${what}`, ask(rig.size));
}

export default defineTest({
  name: 'commit_noreserve',
  doc: `MAP_NORESERVE spares a mapping the charge in modes 0 and 1, and is ignored in mode 2.

    So mode 0 grants it at any size. SHM_NORESERVE does the same for a System V segment.
    See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { worker, memory, size } = rig;
    const hugeBytes = memory.ramBytes + memory.swapBytes + size;
    const kinds = {
      'a private mapping': { flags: 'MAP_NORESERVE|MAP_PRIVATE|MAP_ANONYMOUS' },
      'a shared mapping': { flags: 'MAP_NORESERVE|MAP_SHARED|MAP_ANONYMOUS' },
      'a private file mapping': { flags: 'MAP_NORESERVE|MAP_PRIVATE', fd: await sparseFile(rig, size) },
    };
    for (const [kind, options] of Object.entries(kinds))
      await checkEachMode(rig, `${kind} with MAP_NORESERVE`, hugeBytes, (bytes) => mapping(worker, bytes, options));

    const key = await segmentKey(rig, hugeBytes);
    await checkEachMode(rig, 'a segment with SHM_NORESERVE', hugeBytes, (bytes) =>
      segment(worker, key, bytes, 'SHM_NORESERVE'),
    );
  },
});
