import { defineTest, formatBytes, type Worker } from '../../lib/index.ts';
import { account, actor, hold, KSM_RUN, NO_KSM, type Scene, smallGroup, take } from '../support/hog.ts';
import { memoryNodes, ONE_NODE, type Policy, setPolicy } from '../support/nodes.ts';
import { parseKills } from '../support/oom-log.ts';
import { nodesWithRoom } from '../support/room.ts';
import { checkKilledAtLimit, type Group, nameOf } from './support/limit.ts';

const SWAP_BYTES = 2n ** 20n;

async function checkRoom(scene: Scene, { cgroup, limit }: Group): Promise<void> {
  const worker = await actor(scene, 'modest', { cgroup });
  const bytes = (limit * 9n) / 10n;
  const aftermath = await take(scene, worker, bytes);
  scene.check.that("a process within its cgroup's limit must live", !aftermath.error && !aftermath.signal, {
    request: `${formatBytes(bytes)} of ${formatBytes(limit)}`,
    ...account(aftermath),
  });
  await worker.stop();
}

async function checkPolicies(scene: Scene, group: Group): Promise<void> {
  const { machine } = scene;
  const nodes = await memoryNodes(machine);
  // A node that ran out before the cgroup would rightly cost another process its life.
  const last = (await nodesWithRoom(machine, nodes, 2n * group.limit)).slice(-1);
  const policies: [Policy, number[]][] = [
    ['MPOL_BIND', last],
    ['MPOL_INTERLEAVE', nodes],
    ['MPOL_PREFERRED', last],
  ];
  for (const policy of policies) {
    for (const manner of ['touched', 'locked'] as const) {
      const confine = (hog: Worker): Promise<void> => setPolicy(machine, hog, ...policy);
      const hogging = { manner, confine, how: `under ${policy[0]}` };
      if (nodes.length < 2) scene.check.skip(nameOf(hogging), ONE_NODE);
      else if (last.length === 0)
        scene.check.skip(nameOf(hogging), `no node has ${formatBytes(2n * group.limit)} free`);
      else await checkKilledAtLimit(scene, group, hogging);
    }
  }
}

export default defineTest({
  name: 'oom03',
  doc: `A process that outgrows its memory cgroup is killed at the limit, and nobody outside the group is.

    That holds for ordinary, locked and mergeable (KSM) memory, with a little swap, and under each NUMA policy. The
    kernel's log must confirm the victim and its size. See Documentation/admin-guide/cgroup-v2.rst.`,
  needs: { tunables: ['vm.overcommit_memory', 'vm.panic_on_oom'], kernelLog: true },
  typicalSeconds: 0.6,

  async run(scene) {
    const { mem, machine, check, allowDisruptive } = scene;
    const group = await smallGroup(scene);
    await mem.set_sys_tune('panic_on_oom', 0);
    const outsider = await actor(scene, 'outsider', { adj: 1000 });
    await hold(scene, outsider, group.limit / 4n); // with that it outscores any hog

    await checkRoom(scene, group);
    const withSwap = await smallGroup(scene, SWAP_BYTES);
    for (const manner of ['touched', 'locked'] as const) {
      await checkKilledAtLimit(scene, group, { manner });
      await checkKilledAtLimit(scene, withSwap, { manner, how: 'with 1 MiB of swap allowed' });
    }
    await checkPolicies(scene, group);
    if (await machine.exists(KSM_RUN)) {
      // Merging would reach the other processes of a live machine too.
      if (allowDisruptive) await mem.set_sys_tune(KSM_RUN, 1);
      await checkKilledAtLimit(scene, group, { manner: 'mergeable' });
    } else {
      check.skip(nameOf({ manner: 'mergeable' }), NO_KSM);
    }

    const kill = parseKills(await machine.kernelLog()).find(({ pid }) => pid === outsider.pid);
    check.that('a process outside the cgroup must live, even with oom_score_adj 1000', !kill, { log: kill?.line });
  },
});
