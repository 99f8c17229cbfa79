import { defineTest } from '../../lib/index.ts';
import { type MemoryPolicy, MPOL } from '../support/mempolicy.ts';
import type { Home } from '../support/nodes.ts';
import { inChild, partOf } from '../support/regions.ts';
import { apply, checkOn, KINDS, mapPages, NEEDS_NUMA, type Scene, twoHomes, use, useNew } from './support/scene.ts';

/** Each mode, and the nodes that it gives to a process that runs on `near`. */
function policies(
  near: number,
  far: number,
): { title: string; policy: MemoryPolicy; nodes: number[]; since?: string }[] {
  return [
    { title: 'MPOL_BIND to the other node', policy: [MPOL.BIND, [far]], nodes: [far] },
    { title: 'MPOL_DEFAULT', policy: [MPOL.DEFAULT, []], nodes: [near] },
    { title: 'MPOL_PREFERRED for the other node', policy: [MPOL.PREFERRED, [far]], nodes: [far] },
    { title: 'MPOL_LOCAL', policy: [MPOL.LOCAL, []], nodes: [near] },
    { title: 'MPOL_INTERLEAVE', policy: [MPOL.INTERLEAVE, [near, far]], nodes: [near, far] },
    { title: 'MPOL_BIND to both nodes', policy: [MPOL.BIND, [near, far]], nodes: [near] },
    {
      title: 'MPOL_PREFERRED_MANY for the other node',
      policy: [MPOL.PREFERRED_MANY, [far]],
      nodes: [far],
      since: '5.15',
    },
  ];
}

async function checkFrom(scene: Scene, side: string, { node: near, cpu }: Home, far: number): Promise<void> {
  const { machine } = scene;
  const [whole, parts] = [await machine.worker({ cpu }), await machine.worker({ cpu })];
  await apply(scene, 'MPOL_DEFAULT', parts, [MPOL.DEFAULT, []]);
  for (const { title, policy, nodes, since = '0' } of policies(near, far)) {
    if (!machine.atLeast(since) || !(await apply(scene, title, whole, policy))) continue;
    for (const kind of KINDS) {
      const [plain, bound] = [await mapPages(scene, whole, kind), await mapPages(scene, parts, kind)];
      checkOn(
        scene,
        `on the ${side} node, ${title} for a process must place ${kind}`,
        await use(scene, plain),
        ...nodes,
      );
      if (await apply(scene, title, bound, policy))
        checkOn(
          scene,
          `on the ${side} node, ${title} for a mapping must place ${kind}`,
          await use(scene, bound),
          ...nodes,
        );
    }
  }
}

async function checkScopes(scene: Scene, { node: near, cpu }: Home, far: number): Promise<void> {
  const { machine } = scene;
  const worker = await machine.worker({ cpu });
  await apply(scene, 'MPOL_BIND', worker, [MPOL.BIND, [far]]);
  const region = await mapPages(scene, worker);
  await apply(scene, 'MPOL_LOCAL', partOf(region, machine.pageBytes, region.bytes - 2n * machine.pageBytes), [
    MPOL.LOCAL,
    [],
  ]);
  for (const [who, places] of [
    ['a forked child', await inChild(machine, worker, use(scene, region))],
    ['a process', await use(scene, region)],
  ] as const) {
    checkOn(scene, `in ${who}, a mapping's policy must override the process's`, places.slice(1, -1), near);
    checkOn(
      scene,
      `in ${who}, the pages on either side must follow the process's policy`,
      [places[0]!, places.at(-1)!],
      far,
    );
  }
  await worker.exec();
  checkOn(scene, "a new program must keep the process's policy", await useNew(scene, worker), far);
}

export default defineTest({
  name: 'numa_policy',
  doc: `Each memory policy puts new pages on the NUMA nodes that it names, for a process and for one mapping.

    The test runs on each of two nodes, with private and shared memory. A mapping's policy overrides the process's, and
    a child inherits both. See Documentation/admin-guide/mm/numa_memory_policy.rst.`,
  needs: NEEDS_NUMA,
  typicalSeconds: 1,

  async run(context) {
    const [first, last] = await twoHomes(context);
    await checkFrom(context, 'first', first, last.node);
    await checkFrom(context, 'last', last, first.node);
    await checkScopes(context, first, last.node);
  },
});
