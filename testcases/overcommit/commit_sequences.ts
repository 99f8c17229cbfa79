import { type Context, defineTest } from '../../lib/index.ts';
import { openRig, RIG_TUNABLES } from './support/rig.ts';
import type { Campaign, Operation } from './support/sequences/operations.ts';
import { plan } from './support/sequences/plan.ts';
import { openStage, perform, type Stage } from './support/sequences/stage.ts';
import { judge, narrate } from './support/sequences/verdict.ts';

const CAMPAIGNS = { 'in mode 0': [0], 'in mode 1': [1], 'in mode 2': [2], 'as the mode changes': [1, 0, 2] } as const;
/** After this many sequences that could not be measured, the machine is too busy. */
const MOST_UNMEASURED = 3;

async function checkCampaign({ check }: Context, stage: Stage, name: string, campaign: Campaign): Promise<void> {
  const { search } = await import('./support/sequences/operations.ts');
  const mode = campaign.modes[0]!;
  const count = { moves: 0, unmeasured: 0 };
  const stories = new Map<Operation[], string>();

  const failure = await search(campaign, async (sequence) => {
    if (count.unmeasured === MOST_UNMEASURED) return true;
    const moves = plan(stage.layout, mode, sequence);
    const { finding, course } = await judge(moves, () => perform(stage, mode, moves), stage.rig.machine.kind === 'vm');
    if (finding === 'right') count.moves += moves.length;
    else if (finding === 'unmeasured') count.unmeasured++;
    else stories.set(sequence, narrate(moves, course));
    return finding !== 'wrong';
  });

  const { seed, runs, length } = campaign;
  if (failure) {
    check.that(name, false, {
      'shortest sequence': stories.get(failure.shortest),
      'starts in': `mode ${mode}`,
      'to repeat': `tunecheck run -c 'commit_sequences -s ${seed} -n ${failure.run} -l ${length}'`,
      seed,
    });
  } else if (count.unmeasured > 0) {
    check.skip(name, 'could not measure: Committed_AS did not hold still');
  } else {
    check.that(name, count.moves > 0, { seed, tried: `${count.moves} operations in ${runs} sequences` });
  }
}

export default defineTest({
  name: 'commit_sequences',
  doc: `Through any sequence of operations, Committed_AS follows a model of the charge and returns to where it began.

    Random sequences map, protect, resize, move, write to and unmap private, shared, System V, tmpfs and hugetlb memory,
    in parts and over each other. They fork, exec and exit, and make requests that are refused. After each operation the
    change must be the model's, to the page. That is tried in each mode, and with switches between them. A failure is
    shrunk until no operation can be cut, and names its seed. See Documentation/mm/overcommit-accounting.rst.`,
  options: {
    seed: { flag: 's', doc: 'The seed of the sequences.', default: 1n, min: 0n, max: 2n ** 31n - 1n },
    runs: { flag: 'n', doc: 'How many sequences to try in each mode.', default: 15n, min: 1n, max: 1_000_000n },
    length: { flag: 'l', doc: 'The most operations in a sequence.', default: 60n, min: 1n, max: 200n },
  },
  // Before Linux 5.9, Committed_AS leaves out what the CPUs have not yet told the shared counter.
  needs: { tunables: RIG_TUNABLES, files: ['/proc/self/smaps'], kernel: '5.9' },
  covers: ['vm.overcommit_memory'],
  timeoutSeconds: 900,
  typicalSeconds: 1.5,

  async run(context) {
    const { options, check, allowDisruptive } = context;
    const rig = await openRig(context);
    const stage = await openStage(rig, allowDisruptive);
    const [seed, runs, length] = [Number(options.seed), Number(options.runs), Number(options.length)];
    for (const [when, modes] of Object.entries(CAMPAIGNS)) {
      const name = `${when}, Committed_AS must follow the model and return to where it began`;
      const objection = modes.map((mode) => rig.shield.objections[mode]).find(Boolean);
      if (objection) check.skip(name, objection);
      else await checkCampaign(context, stage, name, { seed, runs, length, modes });
    }
  },
});
