import { defineTest, SkipError, text, type Worker } from '../../lib/index.ts';
import {
  account,
  actor,
  type Aftermath,
  killOf,
  ofWholeMachine,
  reserve,
  type Scene,
  smallGroup,
  tooMuch,
  unlessSkipped,
  witness,
} from '../support/hog.ts';
import { memoryNodes, ONE_NODE, setPolicy } from '../support/nodes.ts';
import { nodesWithRoom } from '../support/room.ts';
import { squeeze } from './support/squeeze.ts';
import { checkManualKill, manualKillName } from './support/sysrq.ts';

/** Starts a worker whose appetite will cause one kind of shortage. */
type Shortage = (scene: Scene) => Promise<Worker>;

/** A process must be able to start on the node, and run out only when it is told to. */
const NODE_ROOM_BYTES = 16n * 2n ** 20n;

async function lastNode({ machine }: Scene): Promise<number> {
  const nodes = await memoryNodes(machine);
  if (nodes.length < 2) throw new SkipError(ONE_NODE);
  return (await nodesWithRoom(machine, nodes, NODE_ROOM_BYTES)).at(-1) ?? nodes[0]!;
}

const SHORTAGES = {
  async 'the machine'(scene) {
    await squeeze(scene);
    return actor(scene, 'hog', { adj: 1000 });
  },
  async 'a cgroup'(scene) {
    return actor(scene, 'hog', await smallGroup(scene));
  },
  async "a memory policy's node"(scene) {
    const node = await lastNode(scene);
    const hog = await actor(scene, 'hog', { adj: 1000 });
    await setPolicy(scene.machine, hog, 'MPOL_BIND', [node]);
    await squeeze(scene, node);
    return hog;
  },
  async "a cpuset's node"(scene) {
    const { machine } = scene;
    const node = await lastNode(scene);
    const root = await machine.mount('cgroup2');
    const { error } = await machine.tryWrite(`${root}/cgroup.subtree_control`, '+cpuset');
    if (error) throw new SkipError(`cgroup v2 has no cpuset controller: ${error}`);
    const cgroup = `${root}/confined`;
    await machine.call('mkdirat', 'AT_FDCWD', text(cgroup), 0o755);
    await machine.write(`${cgroup}/cpuset.mems`, `${node}`);
    const hog = await actor(scene, 'hog', { cgroup, adj: 1000 });
    await squeeze(scene, node);
    return hog;
  },
} satisfies Record<string, Shortage>;

interface Case {
  mode: 0 | 1 | 2;
  where: keyof typeof SHORTAGES;
  panics: boolean;
  /** The value of vm.oom_kill_allocating_task, over which a panic takes precedence. */
  killAllocating?: 1;
  /** The memory runs out in a page fault, which has a way of its own to the OOM killer, and not in a system call. */
  inFault?: true;
}

/** The panics come last: each costs a boot, which also clears away the cpuset. */
const CASES: Case[] = [
  { mode: 0, where: 'a cgroup', panics: false },
  { mode: 1, where: 'a cgroup', panics: false },
  { mode: 1, where: 'a cgroup', panics: false, inFault: true },
  { mode: 0, where: 'the machine', panics: false },
  { mode: 0, where: "a memory policy's node", panics: false },
  { mode: 1, where: "a memory policy's node", panics: false },
  { mode: 1, where: "a cpuset's node", panics: false },
  { mode: 2, where: "a cpuset's node", panics: true },
  { mode: 2, where: "a memory policy's node", panics: true },
  { mode: 2, where: 'a cgroup', panics: true },
  { mode: 2, where: 'the machine', panics: true },
  { mode: 1, where: 'the machine', panics: true, killAllocating: 1 },
];

function nameOf({ mode, where, panics, killAllocating, inFault }: Case): string {
  const promise = `${mode} must ${panics ? 'panic' : 'kill the hog and not panic'} when ${where} runs out`;
  return `panic_on_oom=${promise}${inFault ? ' in a page fault' : ''}${killAllocating ? ', even with oom_kill_allocating_task' : ''}`;
}

async function checkCase(scene: Scene, trial: Case): Promise<void> {
  const { mem, machine, check } = scene;
  const hog = await SHORTAGES[trial.where](scene);
  const bytes = await tooMuch(scene);
  const address = await reserve(scene, hog, bytes);
  const filling = trial.inFault ? hog.touch(address, bytes) : hog.call('mlock', address, bytes);
  const settings = { oom_kill_allocating_task: trial.killAllocating ?? 0, panic_on_oom: trial.mode };
  let aftermath: Aftermath | undefined;
  const lastWords = await machine.expectPanic(async () => {
    aftermath = await witness(scene, async () => (await mem.under(settings, [filling]))[0]);
  });
  if (aftermath && trial.where === 'the machine') ofWholeMachine(aftermath);
  const panic = lastWords && /Kernel panic.*/.exec(lastWords)?.[0].trim();
  // Over ssh the panic's own words are lost, and the cases that must not panic are the control.
  const isOurs = machine.kind === 'vm' ? panic?.includes('panic_on_oom') : panic;
  const holds = trial.panics ? !!isOurs : !!aftermath && !!killOf(hog, aftermath);
  check.that(nameOf(trial), holds, { console: panic ?? 'no panic', ...(aftermath && account(aftermath)) });
  if (isOurs && machine.kind === 'vm') {
    const word = trial.mode === 2 ? 'compulsory' : 'system-wide';
    check.that(`${nameOf(trial)}, and call the panic ${word}`, !!panic?.includes(word), { console: panic });
  }
  if (aftermath) await hog.stop();
}

export default defineTest({
  name: 'panic_on_oom',
  doc: `vm.panic_on_oom decides whether running out of memory kills a process or panics the kernel.

    0 never panics. 1 panics when the whole machine runs out, even with vm.oom_kill_allocating_task set, but only
    kills when the shortage is confined to a memory cgroup or, on NUMA, to the nodes of a memory policy or a cpuset.
    2 panics in all of these, and the message tells which value it was. A kill that SysRq-f asks for never panics.
    The machine is booted again after each panic. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: {
    tunables: ['vm.panic_on_oom', 'vm.oom_kill_allocating_task', 'vm.overcommit_memory'],
    kernelLog: true,
    vm: true,
  },
  covers: ['vm.panic_on_oom'],
  timeoutSeconds: 1200,
  typicalSeconds: 8,

  async run(scene) {
    for (const mode of scene.machine.atLeast('4.3') ? [1, 2] : [])
      await unlessSkipped(scene, manualKillName(mode), () => checkManualKill(scene, mode));
    for (const trial of CASES) await unlessSkipped(scene, nameOf(trial), () => checkCase(scene, trial));
  },
});
