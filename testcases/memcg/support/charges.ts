// Who is charged for a page, and the record of the most that a group has had. Both versions promise the same.
import type { Step } from '../../../lib/index.ts';
import type { Group } from './group.ts';
import { hold, prepare } from './load.ts';
import { about, type Part, SLACK, type Stage, UNIT } from './stage.ts';

async function checkMove(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const [first, second] = [await stage.top.child(), await stage.top.child()];
  const old = await hold(stage, first, 'anonymous', UNIT);
  await second.admit(old.worker);
  await hold(stage, old.worker, 'anonymous', 2n * UNIT);
  const [left, joined, , freed] = await machine.batch([first.usage(), second.usage(), old.release(), first.usage()]);
  await stage.pages('memory must stay charged to the group that a process has left', left, about(UNIT));
  await stage.pages('new memory must be charged to the group that a process has joined', joined, about(2n * UNIT));
  await stage.pages('freed memory must be taken off the group that was charged for it', freed, about(0n));
}

async function checkSharing(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const [first, second] = [await stage.top.child(), await stage.top.child()];
  const shared = await prepare(stage, first, 'shared', 3n * UNIT);
  const [, , , ofFirst, ofSecond] = await machine.batch([
    shared.fill(UNIT),
    second.admit(shared.worker),
    shared.fill(),
    first.usage(),
    second.usage(),
  ]);
  await stage.pages('a shared page must be charged to the group that touched it first', ofFirst, about(UNIT));
  await stage.pages('a shared page must be charged to no second group', ofSecond, about(2n * UNIT));
}

async function checkCopies(stage: Stage): Promise<void> {
  const group = await stage.top.child();
  const load = await hold(stage, group, 'anonymous', 2n * UNIT);
  const steps = [group.usage(), load.worker.fork('stay'), group.usage(), load.fill(UNIT), group.usage()] as const;
  const [before, , forked, , written] = await stage.context.machine.batch(steps);
  await stage.expect('a fork must not charge its memory twice', forked <= before + SLACK, { before, after: forked });
  await stage.pages('a copy on write must be charged', written - forked, about(UNIT));
}

export const CHARGES: Record<string, Part> = {
  'a process that moves': checkMove,
  'memory that two groups share': checkSharing,
  'a fork': checkCopies,
};

/** `file` is memory.peak or its like. */
export async function checkPeak(stage: Stage, file: string): Promise<void> {
  const { machine } = stage.context;
  const name = `memory.${file}`;
  const parent = await stage.top.child();
  const [first, second] = [await parent.child(), await parent.child()];
  const [large, small] = [
    await prepare(stage, first, 'anonymous', 2n * UNIT),
    await prepare(stage, second, 'anonymous', UNIT),
  ];
  const last = await prepare(stage, large.worker, 'anonymous', 2n * UNIT);
  const peak = (group: Group): Step<bigint> => group.pages(file);

  const [own, , rising, , , lasting, ofParent, , , together, ofSibling] = await machine.batch([
    parent.usage(),
    large.fill(),
    peak(first),
    large.release(),
    small.fill(),
    peak(first),
    peak(parent),
    last.fill(),
    last.release(),
    peak(parent),
    peak(second),
  ]);
  const around = (pages: bigint): [bigint, bigint] => [pages, pages + own + 2n * SLACK];
  await stage.pages(`${name} must rise with the usage`, rising, [2n * UNIT, 2n * UNIT + SLACK]);
  // Unmapping may itself be charged a little, before it frees anything.
  await stage.pages(`${name} must stay when the usage falls`, lasting, [rising, rising + SLACK]);
  await stage.pages(
    `a parent's ${name} must not add up what its children had at different times`,
    ofParent,
    around(2n * UNIT),
  );
  await stage.pages(`a parent's ${name} must add up what its children had at once`, together, around(3n * UNIT));
  await stage.pages(`${name} must not follow a sibling`, ofSibling, [UNIT, UNIT + SLACK]);
}
