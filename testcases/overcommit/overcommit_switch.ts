import { defineTest, type Worker } from '../../lib/index.ts';
import { batchBytes, wholePages } from './support/accounting.ts';
import { checkEdge } from './support/judge.ts';
import { mapping, type Steps, together } from './support/requests.ts';
import { openRig, put, type Rig, RIG_TUNABLES, type Setup } from './support/rig.ts';
import { startAsker } from './support/shield.ts';

/** On a larger machine, this many from each end of the list. */
const CPUS_PER_END = 4;

type Direction = 'charges' | 'releases';

/** Each worker charges or releases `bytes`, between the steps that lead up to it and those that follow. */
function drift(
  rig: Rig,
  workers: Worker[],
  direction: Direction,
  bytes: bigint,
  [lead, follow]: Steps[],
): Setup['approach'] {
  const held = together(
    rig.machine,
    workers.map((worker) => mapping(worker, bytes)),
  );
  return direction === 'charges'
    ? { steps: [...lead!, held.ask, ...follow!], bytes: held.bytes, undo: held.release }
    : { steps: [held.ask, ...lead!, ...held.release, ...follow!], bytes: 0n, undo: [] };
}

/** Leaves half of the loose modes' batch in each CPU's part of the counter, then switches. */
async function checkFirstAnswers(rig: Rig, from: 0 | 1, asker: Worker, others: Worker[], where: string): Promise<void> {
  const { machine, memory, size } = rig;
  const batch = batchBytes(memory, machine, from);
  // A change of two batches empties a CPU's part, whatever it held. That makes the drift the same in every run.
  const flush = together(
    machine,
    others.map((worker) => mapping(worker, 2n * batch)),
  );
  const lead = [put(rig, 'overcommit_memory', from), flush.ask, ...flush.release];
  for (const direction of ['charges', 'releases'] as const) {
    const bytes = wholePages(batch / 2n, machine.pageBytes);
    const approach = drift(rig, others, direction, bytes, [lead, [put(rig, 'overcommit_memory', 2)]]);
    const what = `after a switch from mode ${from} with ${direction} pending on other CPUs, the first request ${where}`;
    await checkEdge(rig, what, mapping(asker, size), { approach, objection: rig.shield.objections[from] });
  }
}

/** In mode 2 a CPU keeps less than one small batch to itself, so a whole one from each has to show. */
async function checkLaterDrift(rig: Rig, asker: Worker, others: Worker[]): Promise<void> {
  const { machine, memory, size } = rig;
  const batch = batchBytes(memory, machine, 2);
  const driftBytes = BigInt(others.length) * (batch - machine.pageBytes);
  for (const direction of ['charges', 'releases'] as const) {
    const approach = drift(rig, others, direction, batch, [[put(rig, 'overcommit_memory', 2)], []]);
    const what = `once the switch has shrunk the batch, a request that follows ${direction} on other CPUs`;
    await checkEdge(rig, what, mapping(asker, size), { approach, driftBytes });
  }
}

export default defineTest({
  name: 'overcommit_switch',
  doc: `The switch to mode 2 gathers the per-CPU parts of the commit counter, and keeps them small from then on.

    In modes 0 and 1 the CPUs together may keep a quarter of RAM from the counter that mode 2 reads. Pinned workers
    build up that drift in each direction, and the first answers after the switch must still be right to the page.
    See Documentation/mm/overcommit-accounting.rst, and overcommit_policy_handler() in mm/util.c.`,
  needs: { tunables: RIG_TUNABLES, kernel: '5.9', cpus: 2 },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { cpus } = rig.machine;
    const workers = [];
    for (const cpu of new Set([...cpus.slice(0, CPUS_PER_END), ...cpus.slice(-CPUS_PER_END)]))
      workers.push(await startAsker(rig, { cpu }));

    // A large request gathers the part of its own CPU, so it takes two askers to cover them all.
    for (const from of [0, 1] as const) {
      await checkFirstAnswers(rig, from, workers[0]!, workers.slice(1), 'on the first CPU');
      await checkFirstAnswers(rig, from, workers.at(-1)!, workers.slice(0, -1), 'on the last CPU');
    }
    await checkLaterDrift(rig, workers[0]!, workers.slice(1));
  },
});
