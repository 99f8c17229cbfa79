// What memory.min and memory.low both promise, for as long as some other group has memory to give.
import type { Step } from '../../../lib/index.ts';
import { hasCgroupOption } from '../../support/cgroup-options.ts';
import { hasGenerations } from '../../support/generations.ts';
import { sum } from '../../support/numbers.ts';
import type { Group } from './group.ts';
import { DISPENSABLE, hold, type Kind, type Load, prepare } from './load.ts';
import { forEach, type Part, SLACK, type Stage, UNIT } from './stage.ts';

export type Protection = 'min' | 'low';

/** Has a new child of `parent` stream through so many pages that whatever is not protected there gives way to it. */
async function crowdOut(stage: Stage, parent: Group, loads: Load[], pages = 2n * UNIT): Promise<bigint[]> {
  const { machine } = stage.context;
  const rival = await prepare(stage, await parent.child(), 'lazily freed', pages);
  const limit = (await parent.usage()) + 2n * SLACK;
  const [, left] = await machine.batch([
    machine.batch([parent.set({ max: limit }), rival.fill(), rival.release(), parent.set({ max: 'max' })]),
    machine.batch(loads.map((load) => load.resident())),
  ]);
  return left;
}

async function checkWhole(stage: Stage, file: Protection, kind: Kind): Promise<void> {
  const name = `memory.${file}`;
  const parent = await stage.top.child();
  const group = await parent.child({ [file]: UNIT + SLACK });
  const load = await hold(stage, group, kind, UNIT);
  const [kept] = await crowdOut(stage, parent, [load]);
  await stage.pages(`${kind} memory within ${name} must outlast a sibling's growth`, kept!, [UNIT]);
  await group.set({ [file]: 0n });
  // Which of two unprotected groups gives way is the kernel's choice, so here there is no other.
  const events = await group.count('events', 'low');
  const [left] = await demand(stage, parent, [load], UNIT / 2n - SLACK);
  const breaches = (await group.count('events', 'low')) - events;
  await stage.expect(`clearing ${name} must expose ${kind} memory`, left! <= UNIT - SLACK && breaches === 0n, {
    left: `${left} of ${UNIT} pages`,
    'low events': breaches,
  });
}

/** Asks `parent` for all but the protected pages, and for more from a sibling that has enough. */
async function demand(stage: Stage, parent: Group, loads: Load[], protectedPages: bigint): Promise<bigint[]> {
  const { machine } = stage.context;
  const shrink = async (held: bigint[]): Promise<bigint[]> => {
    const own = (await parent.usage()) - sum(held);
    const [, left] = await machine.batch([
      parent.shrinkTo(own + protectedPages + SLACK),
      machine.batch(loads.map((load) => load.resident())),
    ]);
    return left;
  };
  // The usage includes a batch charged ahead for each of several groups, until the first request takes those back.
  return shrink(await shrink(loads.map(({ pages }) => pages)));
}

async function checkPart(stage: Stage, file: Protection): Promise<void> {
  const parent = await stage.top.child();
  const [group, sibling] = [await parent.child(), await parent.child()];
  const loads = [
    await hold(stage, group, 'lazily freed', 3n * UNIT),
    await hold(stage, sibling, 'lazily freed', 2n * UNIT),
  ];
  await group.set({ [file]: 2n * UNIT });
  const [left, ofSibling] = await demand(stage, parent, loads, 2n * UNIT);
  await stage.pages(
    `memory.${file}, set on a full group, must protect that much and no more`,
    left!,
    [2n * UNIT - SLACK, 2n * UNIT + 2n * SLACK],
    {
      held: `${loads[0]!.pages} pages`,
      sibling: `${ofSibling} of ${loads[1]!.pages} pages left`,
    },
  );
}

async function checkAncestors(stage: Stage, file: Protection): Promise<void> {
  const name = `memory.${file}`;
  const top = await stage.top.child();
  const [bare, backed] = [await top.child(), await top.child({ [file]: 'max' })];
  const loads: Load[] = [];
  for (const parent of [bare, backed])
    loads.push(await hold(stage, await parent.child({ [file]: 'max' }), 'lazily freed', UNIT));
  loads.push(await hold(stage, await backed.child(), 'lazily freed', UNIT));
  const isRecursive = await hasCgroupOption(stage.context.machine, 'memory_recursiveprot');
  const [orphan, heir, idle] = await demand(stage, top, loads, (isRecursive ? 2n : 1n) * UNIT + SLACK);
  await stage.pages(`${name} must protect nothing below a parent that has none`, orphan!, [0n, UNIT - SLACK]);
  await stage.pages(`${name} must hold below a parent that has as much`, heir!, [UNIT]);
  const promise = `a parent's ${name} must reach a child without one only under memory_recursiveprot`;
  await stage.pages(promise, idle!, isRecursive ? [UNIT - SLACK, UNIT] : [0n, UNIT - SLACK], {
    memory_recursiveprot: isRecursive,
  });
}

async function checkOvercommitted(stage: Stage, file: Protection): Promise<void> {
  const top = await stage.top.child();
  const parent = await top.child();
  const loads: Load[] = [];
  for (const claim of [UNIT, 2n * UNIT])
    loads.push(await hold(stage, await parent.child({ [file]: claim }), 'lazily freed', 2n * UNIT));
  // The parent's protection covers what the kernel keeps about the children too, but is shared among them alone.
  const shared = (3n * UNIT) / 2n;
  await parent.set({ [file]: shared });
  const [less, more] = await demand(stage, top, loads, shared);
  const details = {
    claims: `${UNIT} and ${2n * UNIT} pages`,
    parent: `${shared} pages`,
    left: `${less} and ${more} pages`,
  };
  await stage.pages(
    `children that claim more memory.${file} than their parent must share its own`,
    less! + more!,
    [shared - 2n * SLACK, shared + 2n * SLACK],
    details,
  );
  // A claim counts only as far as it is used. The multi-generational LRU may take one group down first, to a tie.
  const isLarger = (await hasGenerations(stage.context.machine)) ? more! >= less! : more! > less!;
  await stage.expect(`the larger claim to memory.${file} must get the larger share`, isLarger, details);
}

async function checkOwnLimit(stage: Stage, file: Protection): Promise<void> {
  const { machine } = stage.context;
  const name = `memory.${file}`;
  const parent = await stage.top.child();
  const group = await parent.child({ [file]: 'max' });
  const load = await hold(stage, group, 'lazily freed', 2n * UNIT);
  const shrunk = (pages: bigint): Step<[unknown, bigint, bigint]> =>
    machine.batch([group.shrinkTo(pages), load.resident(), group.count('events', 'low')]);

  const [, left, events] = await shrunk(UNIT);
  await stage.expect(`${name} must not hold against the group's own limit`, left <= UNIT && events === 0n, {
    limit: UNIT,
    left,
    'low events': events,
  });

  await load.fill();
  await crowdOut(stage, parent, [], UNIT);
  const [, later, laterEvents] = await shrunk(UNIT);
  await stage.expect(
    `${name} must not hold against the group's own limit after it has held against its parent's`,
    later <= UNIT && laterEvents === 0n,
    {
      limit: UNIT,
      left: later,
      'low events': laterEvents,
    },
  );
}

export function protectedBy(file: Protection): Record<string, Part> {
  return {
    ...forEach(
      DISPENSABLE,
      (kind) => `protecting ${kind} memory`,
      (stage, kind) => checkWhole(stage, file, kind),
    ),
    'protecting a part': (stage) => checkPart(stage, file),
    "the parent's protection": (stage) => checkAncestors(stage, file),
    'more claims than protection': (stage) => checkOvercommitted(stage, file),
    "the group's own limit": (stage) => checkOwnLimit(stage, file),
  };
}
