import { type Background, defineTest, type Outcome, type Step } from '../../lib/index.ts';
import { account, killOf, witness } from '../support/hog.ts';
import { BEFORE_V2, Listener } from '../support/listener.ts';
import type { Group } from './support/group.ts';
import { type Load, prepare } from './support/load.ts';
import { NEEDS, Stage, UNIT } from './support/stage.ts';

/** A hog in `leaf`, which is in `parent` beside `sibling`. One of them has a limit that the hog will meet. */
interface Scene {
  groups: Record<'parent' | 'leaf' | 'sibling', Group>;
  hog: Load;
  /** Who has been told of an OOM. */
  told(): Promise<string[]>;
}

async function setUp(stage: Stage, limited: 'parent' | 'leaf', isKillerOff: boolean): Promise<Scene> {
  const parent = await stage.top.child({ swappiness: '0', oom_control: isKillerOff ? '1' : '0' });
  const groups = { parent, leaf: await parent.child(), sibling: await parent.child() };
  const hog = await prepare(stage, groups.leaf, 'anonymous', 2n * UNIT);
  await groups[limited].set({ limit_in_bytes: (await groups[limited].usage()) + UNIT });
  const listener = await Listener.start(stage.context.machine);
  const ears: [string, bigint][] = [];
  for (const [name, { cgroup }] of Object.entries(groups))
    ears.push([name, await listener.listen(cgroup, '', 'memory.oom_control')]);
  async function told(): Promise<string[]> {
    const names = [];
    for (const [name, fd] of ears) if ((await listener.heard(fd)) > 0n) names.push(name);
    return names;
  }
  return { groups, hog, told };
}

async function statesOf({ groups }: Scene, line: string): Promise<Record<string, bigint>> {
  const states: Record<string, bigint> = {};
  for (const [name, group] of Object.entries(groups)) states[name] = await group.count('oom_control', line);
  return states;
}

async function checkKill(stage: Stage): Promise<void> {
  const { check } = stage.context;
  const scene = await setUp(stage, 'leaf', false);
  const aftermath = await witness(stage.context, () => scene.hog.fill());
  if (
    !check.that(
      'a hog must be killed at memory.limit_in_bytes',
      !!killOf(scene.hog.worker, aftermath)?.inCgroup,
      account(aftermath),
    )
  )
    return;
  check.equal('an OOM must be told to the listeners of the group that ran out, and not above', await scene.told(), [
    'leaf',
  ]);
  const kills = await statesOf(scene, 'oom_kill');
  check.equal("oom_kill must count a kill in the victim's group alone", Object.values(kills), [0n, 1n, 0n], kills);
}

/** Starts the hog with the killer off, and checks that it comes to wait. */
async function stall(stage: Stage, { groups, hog }: Scene, promise: string): Promise<Background<Outcome> | undefined> {
  const { machine, check } = stage.context;
  const job = hog.worker.background(hog.fill());
  await job.start;
  const state = (): Step<[bigint, boolean]> =>
    machine.batch([groups.leaf.count('oom_control', 'under_oom'), job.running]);
  const [waiting, running] = await stage.until(state, ([isWaiting, isRunning]) => isWaiting > 0n || !isRunning);
  return check.that(promise, waiting === 1n && running, {
    under_oom: waiting,
    'the hog': running ? 'is still at it' : 'has finished or died',
  })
    ? job
    : undefined;
}

async function checkKillerBack(stage: Stage): Promise<void> {
  const { check } = stage.context;
  const scene = await setUp(stage, 'leaf', true);
  const job = await stall(
    stage,
    scene,
    "with oom_kill_disable, taken from its parent, a hog must wait at its group's limit",
  );
  if (!job) return;
  await scene.groups.leaf.set({ oom_control: '0' });
  const isWaiting = await stage.until(
    () => job.running,
    (running) => !running,
  );
  const aftermath = isWaiting ? undefined : await witness(stage.context, () => job.finish);
  check.that(
    'clearing oom_kill_disable must end the wait in a kill',
    aftermath?.signal === 'SIGKILL',
    aftermath ? account(aftermath) : { 'the hog': 'still waits' },
  );
}

async function checkMoreMemory(stage: Stage): Promise<void> {
  const { check } = stage.context;
  const scene = await setUp(stage, 'parent', true);
  const job = await stall(stage, scene, "with oom_kill_disable, a hog must wait at its parent's limit");
  if (!job) return;
  const waiting = await statesOf(scene, 'under_oom');
  check.equal(
    'under_oom must be set in the group that ran out, and in all below it',
    Object.values(waiting),
    [1n, 1n, 1n],
    waiting,
  );
  check.equal(
    'an OOM must be told to the listeners of all groups below',
    await scene.told(),
    Object.keys(scene.groups),
  );
  await scene.groups.parent.set({ limit_in_bytes: '-1' });
  const isWaiting = await stage.until(
    () => job.running,
    (running) => !running,
  );
  const aftermath = isWaiting ? undefined : await witness(stage.context, () => job.finish);
  if (
    !check.that(
      'a higher limit must let a waiting process go on',
      !!aftermath && !aftermath.signal,
      aftermath ? account(aftermath) : { 'the hog': 'still waits' },
    )
  )
    return;
  const after = await statesOf(scene, 'under_oom');
  check.equal('under_oom must be cleared once nobody waits', Object.values(after), [0n, 0n, 0n], after);
}

export default defineTest({
  name: 'memory_v1_oom',
  doc: `In cgroup v1, memory.oom_control decides whether a group that runs out is killed or waits, and reports both.

    A kill counts in the victim's group alone. With oom_kill_disable, a process waits under \`under_oom\` until the limit
    is raised or the killer is back. Listeners hear of it in the group that ran out and below. See
    Documentation/admin-guide/cgroup-v1/memory.rst.`,
  needs: { ...NEEDS, kernelLog: true },
  covers: ['memory.oom_control'],
  // The kernel keeps a victim, and so the hierarchy, for two seconds after the kill.
  typicalSeconds: 2.3,
  earlyTurn: BEFORE_V2,

  async run(context) {
    const stage = await Stage.open(context, 1);
    await stage.play({
      'a kill': checkKill,
      'the killer off and on': checkKillerBack,
      'the killer off': checkMoreMemory,
    });
  },
});
