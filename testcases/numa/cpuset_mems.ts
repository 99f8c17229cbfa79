import { defineTest, type Worker } from '../../lib/index.ts';
import { type Cpuset, newCpuset } from '../support/cpuset.ts';
import { MPOL, setMempolicy } from '../support/mempolicy.ts';
import { checkIntact } from '../support/regions.ts';
import {
  apply,
  checkOn,
  DATA,
  KINDS,
  mapPages,
  NEEDS_NUMA,
  placesOf,
  type Scene,
  twoHomes,
  use,
  useNew,
} from './support/scene.ts';
import { eventually } from '../support/eventually.ts';

interface Stage {
  cpuset: Cpuset;
  near: number;
  far: number;
  /** A new process that runs on `near`. */
  start: (inside?: Cpuset) => Promise<Worker>;
}

async function checkPlacing(scene: Scene, { cpuset, near, far, start }: Stage): Promise<void> {
  const { machine, check } = scene;
  const worker = await start(cpuset);
  for (const [title, node] of [
    ['another node', far],
    ['the own node', near],
  ] as const) {
    await cpuset.setMems([node]);
    for (const kind of KINDS)
      checkOn(
        scene,
        `a cpuset with ${title} must place ${kind} there`,
        await use(scene, await mapPages(scene, worker, kind)),
        node,
      );
    const allowed = /^Mems_allowed_list:\s*(.*)/m.exec(await worker.read('/proc/self/status'))?.[1];
    check.equal(`/proc/PID/status must show ${title}`, allowed, `${node}`);
  }
  check.equal(
    'a policy for a node outside the cpuset must be refused',
    (await setMempolicy(machine, worker, [MPOL.BIND, [far]])).error,
    'EINVAL',
  );
  await apply(scene, 'a policy that is partly outside', worker, [MPOL.INTERLEAVE, [near, far]]);
  checkOn(
    scene,
    'a policy that is partly outside the cpuset must be cut down to it',
    await useNew(scene, worker),
    near,
  );
  await worker.stop();
}

/** What becomes of a policy when its cpuset's nodes change. */
async function checkRebinding(scene: Scene, { cpuset, near, far, start }: Stage): Promise<void> {
  const cases = [
    { title: 'a plain policy must move with its cpuset', flag: 0, named: near, from: [near], to: [far], nodes: [far] },
    {
      title: "a plain policy must keep its position among the cpuset's nodes",
      flag: 0,
      named: far,
      from: [far],
      to: [near, far],
      nodes: [near],
    },
    {
      title: 'MPOL_F_STATIC_NODES must keep its node',
      flag: MPOL.F_STATIC_NODES,
      named: far,
      from: [far],
      to: [near, far],
      nodes: [far],
    },
    {
      title: "MPOL_F_RELATIVE_NODES must count within the cpuset's nodes",
      flag: MPOL.F_RELATIVE_NODES,
      named: 1,
      from: [near],
      to: [near, far],
      nodes: [far],
    },
  ];
  for (const { title, flag, named, from, to, nodes } of cases) {
    await cpuset.setMems(from);
    const worker = await start(cpuset);
    const region = await mapPages(scene, worker);
    for (const target of [region, worker])
      await apply(scene, 'MPOL_INTERLEAVE', target, [MPOL.INTERLEAVE | flag, [named]]);
    await cpuset.setMems(to);
    checkOn(scene, `for a process, ${title}`, await useNew(scene, worker), ...nodes);
    checkOn(scene, `for a mapping, ${title}`, await use(scene, region), ...nodes);
    await worker.stop();
  }
}

/** Pages that are in use follow their process in version 2, and in version 1 under memory_migrate. */
async function checkMoving(scene: Scene, { cpuset, near, far, start }: Stage, moves: boolean): Promise<void> {
  const { machine } = scene;
  if (cpuset.version === 1) await machine.write(cpuset.file('memory_migrate'), `${Number(moves)}`);
  const setting = cpuset.version === 1 ? `under memory_migrate=${Number(moves)}, ` : '';
  const worker = await start();
  const region = await mapPages(scene, worker);
  await use(scene, region);
  async function checkAfter(event: string, node: number): Promise<void> {
    // Later kernels move them in the background.
    const places = await eventually(
      machine,
      () => placesOf(scene, region),
      (nodes) => !moves || nodes.every((each) => each === node),
    );
    checkOn(scene, `${setting}pages in use must ${moves ? 'move' : 'stay'} when ${event}`, places, moves ? node : near);
  }
  await machine.batch([cpuset.setMems([far]), cpuset.admit(worker)]);
  await checkAfter('their process joins a cpuset', far);
  await cpuset.setMems([near]);
  if (!moves) await cpuset.setMems([far]);
  await checkAfter("the cpuset's nodes change", near);
  await checkIntact(scene, `${setting}their data must be intact`, [region, DATA]);
  await worker.stop();
}

async function checkNesting(scene: Scene, { cpuset, near, far, start }: Stage): Promise<void> {
  const { machine, check } = scene;
  await cpuset.setMems([far]);
  const inner = await cpuset.child();
  const worker = await start(inner);
  checkOn(scene, "a new cpuset must have its parent's nodes", await useNew(scene, worker), far);
  const { error } = await machine.tryWrite(inner.file('mems'), `${near}\n`);
  if (cpuset.version === 1) check.that('nodes that the parent lacks must be refused', error !== undefined);
  checkOn(scene, 'a cpuset must not get a node that its parent lacks', await useNew(scene, worker), far);
  await machine.batch([cpuset.setMems([near, far]), inner.setMems([near])]);
  checkOn(scene, 'a cpuset must get the node once its parent has it', await useNew(scene, worker), near);
}

export default defineTest({
  name: 'cpuset_mems',
  doc: `A cpuset's mems holds its processes' pages to those NUMA nodes, whatever their policies, and through a hierarchy.

    When the nodes change, policies are mapped onto the new ones, and pages in use move: in cgroup v2 from Linux 5.15,
    and in v1 under memory_migrate. See Documentation/admin-guide/cgroup-v1/cpusets.rst.`,
  options: {
    version: {
      flag: 'v',
      doc: 'The cgroup version. With 0, the one that has the controller.',
      default: 0n,
      min: 0n,
      max: 2n,
    },
  },
  needs: NEEDS_NUMA,
  typicalSeconds: 1,

  async run(context) {
    const { machine, options } = context;
    const [{ node: near, cpu }, { node: far }] = await twoHomes(context);
    const cpuset = await newCpuset(context, ([undefined, 1, 2] as const)[Number(options.version)]);
    const stage: Stage = { cpuset, near, far, start: (inside) => machine.worker({ cpu, cgroup: inside?.path }) };
    await checkPlacing(context, stage);
    await checkRebinding(context, stage);
    if (cpuset.version === 1) await checkMoving(context, stage, false);
    if (cpuset.version === 1 || machine.atLeast('5.15')) await checkMoving(context, stage, true);
    await checkNesting(context, stage);
  },
});
