import { defineTest, type Outcome, text } from '../../lib/index.ts';
import { account, killOf, witness } from '../support/hog.ts';
import type { Group } from './support/group.ts';
import { reclaimAt } from './support/limits.ts';
import { hold, type Kind, type Load, prepare } from './support/load.ts';
import { prepareHuge, preparePipe } from './support/special.ts';
import { forEach, NEEDS, Stage, UNIT } from './support/stage.ts';

type Hog = Pick<Load, 'worker' | 'fill'>;

const ofKind =
  (kind: Kind) =>
  (stage: Stage, group: Group): Promise<Load> =>
    prepare(stage, group, kind, 2n * UNIT);

/** Each kind is charged by other code. oom03 has locked and mergeable memory. */
const HOGS: Record<string, (stage: Stage, group: Group) => Promise<Hog>> = {
  anonymous: ofKind('anonymous'),
  shared: ofKind('shared'),
  huge: (stage, group) => prepareHuge(stage, group, 2n * UNIT),
  kernel: async (stage, group) => preparePipe(stage, await stage.worker(group), 2n * UNIT),
};

async function checkKill(stage: Stage, kind: string): Promise<void> {
  const { machine, check } = stage.context;
  const group = await stage.top.child();
  const hog = await HOGS[kind]!(stage, group);
  await group.cgroup.limit(UNIT * machine.pageBytes);
  const aftermath = await witness(stage.context, () => hog.fill());
  check.that(`${kind} memory beyond memory.max must end in an OOM kill`, !!killOf(hog.worker, aftermath)?.inCgroup, {
    limit: `${UNIT} pages, and no swap`,
    ...account(aftermath),
  });
}

async function checkLowering(stage: Stage): Promise<void> {
  const { machine, check } = stage.context;
  const group = await stage.top.child();
  const { worker } = await hold(stage, group, 'locked', 2n * UNIT);
  const lower = async (pages: bigint): Promise<Outcome> =>
    (await machine.batch([group.set({ max: pages }), worker.call('getpid')]))[1];

  const fitting = await witness(stage.context, async () => lower(await group.usage()));
  if (!check.that('lowering memory.max to the usage must kill nobody', !fitting.signal, account(fitting))) return;
  const tight = await witness(stage.context, () => lower(UNIT));
  check.that(
    'lowering memory.max below what cannot be reclaimed must kill an idle process',
    !!killOf(worker, tight),
    account(tight),
  );
  const { oom = 0n, oom_kill: kills } = await group.table('events');
  check.that('a kill for a lowered memory.max must count as oom and oom_kill', oom > 0n && kills === 1n, {
    oom,
    oom_kill: kills,
  });
}

async function checkWithoutBlocking(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const group = await stage.top.child();
  const load = await hold(stage, group, 'lazily freed', 2n * UNIT);
  const size = `${UNIT * machine.pageBytes}`;
  const fd = machine.must('openat', 'AT_FDCWD', text(group.path('max')), 'O_WRONLY|O_NONBLOCK');
  const [, , , idle] = await machine.batch([
    fd,
    machine.call('write', fd, text(size), size.length),
    machine.call('close', fd),
    group.usage(),
  ]);
  await stage.expect('a write to memory.max with O_NONBLOCK must reclaim nothing itself', idle >= load.pages, {
    held: load.pages,
    usage: idle,
  });
  await hold(stage, load.worker, 'lazily freed', UNIT);
  await stage.pages('the next charge must enforce a memory.max that was written with O_NONBLOCK', await group.usage(), [
    0n,
    UNIT,
  ]);
}

export default defineTest({
  name: 'memory_max',
  doc: `A cgroup stays within its memory.max: by reclaim where it can, and else by an OOM kill.

    That holds for page cache and for anonymous, shared, huge and kernel memory, and for all groups below it together.
    A lower limit acts at once on an idle group, unless it is written with O_NONBLOCK (from Linux 6.16). See
    Documentation/admin-guide/cgroup-v2.rst.`,
  needs: { ...NEEDS, kernelLog: true },
  covers: ['memory.max'],
  typicalSeconds: 0.5,

  async run(context) {
    const stage = await Stage.open(context, 2);
    await stage.play({
      ...reclaimAt({ file: 'max', none: 'max', leeway: 0n, hits: (group) => group.count('events.local', 'max') }),
      ...forEach(Object.keys(HOGS), (kind) => `a hog of ${kind} memory`, checkKill),
      'a limit below locked memory': checkLowering,
      ...(context.machine.atLeast('6.16') && { 'a write with O_NONBLOCK': checkWithoutBlocking }),
    });
  },
});
