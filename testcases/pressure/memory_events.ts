import { type Cgroup, defineTest, type Machine, output } from '../../lib/index.ts';
import { hasCgroupOption } from '../support/cgroup-options.ts';
import type { Scene } from '../support/hog.ts';
import { Listener, PATIENCE_MS } from '../support/listener.ts';
import { limitBytes, NEEDS, reclaimEasily, runOut, stayWithin } from './support/loads.ts';

const COUNTERS = ['low', 'high', 'max', 'oom', 'oom_kill'] as const;
type Counter = (typeof COUNTERS)[number];
type Counts = Record<Counter, bigint>;

async function countsOf(machine: Machine, { path }: Cgroup, file = 'memory.events'): Promise<Counts> {
  const content = await machine.read(`${path}/${file}`);
  const count = (name: Counter): bigint => BigInt(new RegExp(`^${name} (\\d+)`, 'm').exec(content)?.[1] ?? 0);
  return Object.fromEntries(COUNTERS.map((name) => [name, count(name)])) as Counts;
}

/** Checks that just these counters have moved. */
async function checkRisen(
  scene: Scene,
  promise: string,
  group: Cgroup,
  risen: Counter[],
  file?: string,
): Promise<Counts> {
  const counts = await countsOf(scene.machine, group, file);
  const found = COUNTERS.filter((name) => counts[name] > 0n);
  scene.check.equal(promise, found, risen, counts);
  return counts;
}

async function checkMax(scene: Scene, top: Cgroup): Promise<void> {
  const { machine, check } = scene;
  const group = await top.child();
  await group.limit(limitBytes(scene));
  const listener = await Listener.start(machine);
  const events = await listener.open(group, 'memory.events');
  await listener.worker.must('read', events, output(256, true), 256); // an unread file always polls as changed

  await stayWithin(scene, group);
  await checkRisen(scene, 'a group within its limit must count nothing', group, []);
  check.equal('memory.events must not wake a poll for nothing', await listener.polls(events, 'POLLPRI', 0), false);
  await reclaimEasily(scene, group);
  await checkRisen(scene, 'reclaim at memory.max must count as max alone', group, ['max']);
  check.equal('a change must wake a poll', await listener.polls(events, 'POLLPRI', PATIENCE_MS), true);
}

async function checkHigh(scene: Scene, top: Cgroup): Promise<void> {
  const group = await top.child();
  await scene.machine.write(`${group.path}/memory.high`, `${limitBytes(scene)}`);
  await reclaimEasily(scene, group);
  await checkRisen(scene, 'reclaim at memory.high must count as high alone', group, ['high']);
}

async function checkLow(scene: Scene, top: Cgroup): Promise<void> {
  const parent = await top.child();
  const group = await parent.child();
  await parent.limit(limitBytes(scene));
  await scene.machine.write(`${group.path}/memory.low`, 'max');
  await reclaimEasily(scene, group);
  await checkRisen(scene, 'reclaim below memory.low must count as low alone', group, ['low']);
}

async function checkOom(scene: Scene, top: Cgroup): Promise<void> {
  const { machine, check } = scene;
  const parent = await top.child();
  const [group, sibling] = [await parent.child(), await parent.child()];
  await group.limit(limitBytes(scene));
  await runOut(scene, group);
  const all: Counter[] = ['max', 'oom', 'oom_kill'];
  const counts = await checkRisen(scene, 'an OOM kill must count as max, oom and oom_kill', group, all);
  check.equal('one victim must count as one oom_kill', counts.oom_kill, 1n);
  await checkRisen(scene, "a sibling must not count another group's events", sibling, []);

  const inherited = "a parent must count its child's events";
  if (!(await machine.exists(`${group.path}/memory.events.local`)))
    return check.skip(inherited, 'the kernel has no memory.events.local, so its counters are local');
  if (await hasCgroupOption(machine, 'memory_localevents'))
    check.skip(inherited, 'cgroup v2 is mounted with memory_localevents');
  else await checkRisen(scene, inherited, parent, all);
  await checkRisen(scene, "memory.events.local must count a group's own events", group, all, 'memory.events.local');
  await checkRisen(scene, "memory.events.local must leave out a child's", parent, [], 'memory.events.local');
}

export default defineTest({
  name: 'memory_events',
  doc: `The counters in a cgroup's memory.events tell which of its limits was hit.

    Each of low, high, max, oom and oom_kill moves for its own cause only, and a change wakes a poll. A parent counts
    its children's events too, except in memory.events.local. It needs the memory controller of cgroup v2. See
    Documentation/admin-guide/cgroup-v2.rst.`,
  needs: { ...NEEDS, kernel: '4.13' },
  covers: ['memory.events', 'memory.events.local'],
  typicalSeconds: 0.5,

  async run(scene) {
    const top = await scene.machine.memoryCgroup(2);
    for (const part of [checkMax, checkHigh, checkLow, checkOom]) await part(scene, top);
  },
});
