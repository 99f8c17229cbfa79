import { defineTest, formatBytes, SkipError, type Step } from '../../lib/index.ts';
import {
  account,
  actor,
  firstVictim,
  hold,
  inEachPlace,
  ofWholeMachine,
  type Scene,
  smallGroup,
  take,
  tooMuch,
} from '../support/hog.ts';
import { squeeze } from './support/squeeze.ts';

const NOBODY = 65534;

/** In thousandths of the cgroup's limit, which is the unit of oom_score_adj too. The gap is 300. */
const SHARES = { large: 500n, small: 200n, allocating: 400n };

const CONTESTS = [
  { large: 0, small: 0, victim: 'large', name: 'without an adjustment the larger process must be killed' },
  { large: 0, small: 250, victim: 'large', name: 'a raise by less than the gap in size must not change the victim' },
  { large: 0, small: 350, victim: 'small', name: 'a raise by more than the gap in size must change the victim' },
  { large: -250, small: 0, victim: 'large', name: 'a cut by less than the gap in size must not change the victim' },
  { large: -350, small: 0, victim: 'small', name: 'a cut by more than the gap in size must change the victim' },
  { large: -999, small: -999, victim: 'large', name: '-999 must leave a process killable' },
  { large: -1000, small: -800, victim: 'small', name: '-1000 must spare a process that would score highest' },
];

async function checkCgroup(scene: Scene): Promise<void> {
  const { cgroup, limit } = await smallGroup(scene);
  for (const contest of CONTESTS) {
    const large = await actor(scene, 'large', { cgroup, adj: contest.large });
    const small = await actor(scene, 'small', { cgroup, adj: contest.small });
    const allocating = await actor(scene, 'allocating', { cgroup, adj: -999 });
    await hold(scene, large, (limit * SHARES.large) / 1000n);
    await hold(scene, small, (limit * SHARES.small) / 1000n);
    const aftermath = await take(scene, allocating, (limit * SHARES.allocating) / 1000n);
    const victim = firstVictim({ large, small, allocating }, aftermath);
    scene.check.equal(contest.name, victim, contest.victim, {
      large: `${SHARES.large}/1000 of the cgroup's ${formatBytes(limit)}, oom_score_adj ${contest.large}`,
      small: `${SHARES.small}/1000, oom_score_adj ${contest.small}`,
      ...account(aftermath),
    });
    await scene.machine.batch([large.stop(), small.stop(), allocating.stop()]);
  }
}

async function checkMachine(scene: Scene): Promise<void> {
  await scene.mem.set_sys_tune('oom_kill_allocating_task', 0);
  await squeeze(scene);
  const contests = [
    { adj: 0, victim: 'hog', name: "without an adjustment the machine's OOM must kill the hog" },
    { adj: 1000, victim: 'idle', name: "1000 must make an idle process the first victim of the machine's OOM" },
  ];
  for (const { adj, victim, name } of contests) {
    const idle = await actor(scene, 'idle', { adj });
    const hog = await actor(scene, 'hog');
    const aftermath = ofWholeMachine(await take(scene, hog, await tooMuch(scene)));
    scene.check.equal(name, firstVictim({ idle, hog }, aftermath), victim, account(aftermath));
    await scene.machine.batch([idle.stop(), hog.stop()]);
  }
}

async function checkFiles({ machine, check }: Scene): Promise<void> {
  const worker = await machine.worker();
  const file = (name: string, pid: number | bigint = worker.pid): string => `/proc/${pid}/${name}`;
  const write = async (value: number, name = 'oom_score_adj'): Promise<string> => {
    const [{ error }, now] = await machine.batch([
      machine.tryWrite(file(name), `${value}`),
      machine.read(file('oom_score_adj')),
    ]);
    return error ? `${error}, still ${now.trim()}` : now.trim();
  };
  const scoreAt = async (adj: number): Promise<bigint> => (await write(adj), machine.number(file('oom_score')));

  if ((await write(-1)).startsWith('EACCES')) throw new SkipError('root lacks CAP_SYS_RESOURCE here');
  check.equal('-1000 and 1000 must be accepted', [await write(-1000), await write(1000)], ['-1000', '1000']);
  const refused = 'EINVAL, still 1000';
  check.equal('-1001 and 1001 must be refused', [await write(-1001), await write(1001)], [refused, refused]);
  check.equal('oom_score must be 0 at -1000', await scoreAt(-1000), 0n);
  const scores = [await scoreAt(0), await scoreAt(500), await scoreAt(1000)] as const;
  check.that('oom_score must rise with oom_score_adj', scores[0] < scores[1] && scores[1] < scores[2], {
    'at 0, 500 and 1000': scores.join(', '),
  });
  const scaled = [await write(-17, 'oom_adj'), await write(8, 'oom_adj'), await write(15, 'oom_adj')];
  check.equal('oom_adj -17, 8 and 15 must scale to oom_score_adj', scaled, ['-1000', '470', '1000']);

  await write(123);
  const child = await worker.fork('stay');
  check.equal('a child must inherit the value', await machine.number(file('oom_score_adj', child.value)), 123n);
  await worker.stop();
}

async function checkFloor(scene: Scene): Promise<void> {
  const floor = -100;
  const user = await actor(scene, 'user', { uid: NOBODY, adj: floor });
  const write = (value: number): Step<string | undefined> =>
    user.tryWrite('/proc/self/oom_score_adj', `${value}`).map(({ error }) => error);
  const [raised, lowered, below] = await scene.machine.batch([write(500), write(floor), write(floor - 1)]);
  const details = { 'set by root': floor };
  scene.check.equal('a user must be able to raise the value', raised, undefined, details);
  scene.check.equal('a user must be able to lower it to what root set', lowered, undefined, details);
  scene.check.equal('a user must not lower it below what root set', below, 'EACCES', details);
}

export default defineTest({
  name: 'oom_score_adj',
  doc: `A process's oom_score_adj steers the OOM killer, in thousandths of the memory at stake.

    In a cgroup, a raise or a cut changes the victim just when it outweighs the gap in size, and only -1000 makes a
    process safe. Where the machine may be exhausted, 1000 puts an idle process ahead of the hog. The value has its
    range, shows in oom_score, follows oom_adj, is inherited, and takes CAP_SYS_RESOURCE to go below what root set.
    See Documentation/filesystems/proc.rst.`,
  needs: { tunables: ['vm.panic_on_oom', 'vm.overcommit_memory'], kernelLog: true },
  timeoutSeconds: 900,
  typicalSeconds: 1.2,

  async run(scene) {
    await scene.mem.set_sys_tune('panic_on_oom', 0);
    await checkFiles(scene);
    await checkFloor(scene);
    await inEachPlace(scene, checkCgroup, checkMachine);
  },
});
