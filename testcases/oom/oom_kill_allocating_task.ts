import { defineTest, formatBytes, SkipError } from '../../lib/index.ts';
import { destructive } from '../support/bystanders.ts';
import {
  account,
  actor,
  type Aftermath,
  firstVictim,
  hold,
  killOf,
  ofWholeMachine,
  type Scene,
  smallGroup,
  take,
  tooMuch,
  unlessSkipped,
  untilReported,
} from '../support/hog.ts';
import { parseInvoker } from '../support/oom-log.ts';
import { squeeze } from './support/squeeze.ts';

interface Case {
  value: number;
  /** The oom_score_adj of the allocating process. */
  adj: number;
  victim: 'largest' | 'allocating';
  promise: string;
}

const SPARES = 6;

const CASES: Case[] = [
  { value: 0, adj: 0, victim: 'largest', promise: 'must kill the largest process' },
  { value: 1, adj: 0, victim: 'allocating', promise: 'must kill the allocating process' },
  { value: 2, adj: 0, victim: 'allocating', promise: 'must kill the allocating process' },
  { value: 1, adj: -999, victim: 'allocating', promise: 'must kill the allocating process whatever its score' },
  { value: 1, adj: -1000, victim: 'largest', promise: 'must spare an allocating process with oom_score_adj -1000' },
];

/** How much one process can lock before the machine runs out: the size at which a hog is killed. */
async function measureRoom(scene: Scene): Promise<bigint | undefined> {
  const hog = await actor(scene, 'hog');
  const brought = (await scene.machine.number(`/proc/${hog.pid}/status`, 'RssAnon:')) * 1024n;
  const aftermath = ofWholeMachine(await take(scene, hog, await tooMuch(scene)));
  const kill = killOf(hog, aftermath);
  scene.check.that('a lone hog must be killed when the machine runs out', !!kill, account(aftermath));
  return kill && kill.anonBytes - brought;
}

/** Each process fits by itself, and the second runs out while it is much the smaller. */
async function stage(scene: Scene, room: bigint, { value, adj }: Case): Promise<Aftermath & { victim: string }> {
  // The kernel gives up on a victim just before its pages are free, and panics if it then finds nobody to kill.
  const spares = [];
  while (adj === -1000 && spares.length < SPARES) spares.push(await actor(scene, 'spare'));
  const largest = await actor(scene, 'largest');
  const allocating = await actor(scene, 'allocating', { adj });
  await hold(scene, largest, (room * 7n) / 10n);
  await scene.mem.set_sys_tune('oom_kill_allocating_task', value);
  const aftermath = await take(scene, allocating, (room * 7n) / 10n);
  await scene.machine.batch([largest, allocating, ...spares].map((worker) => worker.stop()));
  await scene.mem.set_sys_tune('oom_kill_allocating_task', 0);
  return { ...aftermath, victim: firstVictim({ largest, allocating }, aftermath) };
}

/** What kept a trial from being the scene that it was meant to be. */
function doubtAbout({ kills, error, signal, log }: Aftermath): string | undefined {
  if (kills.length === 0 && !error && !signal) return 'memory did not run out';
  const invoker = parseInvoker(log);
  return invoker && invoker !== 'allocating' ? `${invoker} ran out of memory first` : undefined;
}

/** The tunable spares the kernel a search of all tasks. A cgroup's are few, so there the largest goes all the same. */
async function checkCgroup(scene: Scene, name: string): Promise<void> {
  const { cgroup, limit } = await smallGroup(scene);
  const [largest, allocating] = [
    await actor(scene, 'largest', { cgroup }),
    await actor(scene, 'allocating', { cgroup }),
  ];
  await hold(scene, largest, (limit * 7n) / 10n);
  await scene.mem.set_sys_tune('oom_kill_allocating_task', 1);
  const aftermath = await take(scene, allocating, limit / 2n);
  await scene.machine.batch([scene.mem.set('oom_kill_allocating_task', 0), largest.stop(), allocating.stop()]);
  scene.check.equal(name, firstVictim({ largest, allocating }, aftermath), 'largest', account(aftermath));
}

export default defineTest({
  name: 'oom_kill_allocating_task',
  doc: `When set, vm.oom_kill_allocating_task kills the process that ran out of memory instead of the largest.

    A small process exhausts a machine whose memory a large one holds. Any value but 0 must take the small one,
    unless its oom_score_adj is -1000. A cgroup's OOM is not affected. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.oom_kill_allocating_task', 'vm.panic_on_oom', 'vm.overcommit_memory'], kernelLog: true },
  covers: ['vm.oom_kill_allocating_task'],
  timeoutSeconds: 900,
  typicalSeconds: 1,

  async run(scene) {
    const { mem, machine, check } = scene;
    if (!machine.disposable) throw new SkipError(destructive('may kill any process that asks for memory'));
    await mem.set_sys_tune('panic_on_oom', 0);
    await mem.set_sys_tune('oom_kill_allocating_task', 0);
    const inCgroup = "oom_kill_allocating_task=1 must kill the largest process in a cgroup's OOM";
    await unlessSkipped(scene, inCgroup, () => checkCgroup(scene, inCgroup));
    await squeeze(scene);
    const room = await measureRoom(scene);
    if (room === undefined) return;

    for (const trial of CASES) {
      const name = `oom_kill_allocating_task=${trial.value} ${trial.promise}`;
      let aftermath = await stage(scene, room, trial);
      // Had a kernel thread run out first, the largest would rightly go. Only the full report names who did.
      if (aftermath.victim !== trial.victim && parseInvoker(aftermath.log) !== 'allocating')
        aftermath = await untilReported(scene, () => stage(scene, room, trial));
      const details = {
        scene: `the largest holds 70% of the ${formatBytes(room)} that is free, and the allocating asks for as much`,
        'ran out': parseInvoker(aftermath.log),
        ...account(aftermath),
      };
      const doubt = aftermath.victim === trial.victim ? undefined : doubtAbout(aftermath);
      if (doubt) check.skip(name, `could not measure: ${doubt}`, details);
      else check.equal(name, aftermath.victim, trial.victim, details);
    }
  },
});
