// What memory.max, memory.high and memory.limit_in_bytes all promise while there is memory to reclaim.
import type { Step } from '../../../lib/index.ts';
import { account, witness } from '../../support/hog.ts';
import type { Group } from './group.ts';
import { DISPENSABLE, hold, type Kind, prepare } from './load.ts';
import { forEach, type Part, SLACK, type Stage, UNIT } from './stage.ts';

export interface Limit {
  file: string;
  /** The word for no limit. */
  none: string;
  /** By how many pages the usage may be above it. */
  leeway: bigint;
  /** How often a group has met this limit of its own. */
  hits(group: Group): Step<bigint>;
}

async function checkGrowth(stage: Stage, limit: Limit, kind: Kind): Promise<void> {
  const { machine } = stage.context;
  const [name, size] = [`memory.${limit.file}`, 2n * UNIT];
  const group = await stage.top.child({ [limit.file]: size });
  const load = await prepare(stage, group, kind, size + UNIT);

  const fitting = size - SLACK;
  const [, kept, early] = await machine.batch([load.fill(fitting), load.resident(), limit.hits(group)]);
  await stage.expect(`${kind} memory that fits ${name} must be left alone`, kept === fitting && early === 0n, {
    limit: `${size} pages`,
    taken: `${fitting} pages, of which ${kept} are left`,
    hits: early,
  });

  const aftermath = await witness(stage.context, () => load.fill(load.pages, fitting));
  const lives = !aftermath.signal && !aftermath.error;
  await stage.expect(`${kind} memory beyond ${name} must make room for itself`, lives, account(aftermath));
  if (!lives) return;
  const [left, usage, hits] = await machine.batch([load.resident(), group.usage(), limit.hits(group)]);
  const details = { taken: `${load.pages} pages`, usage, hits };
  await stage.pages(`${name} must cap ${kind} memory`, left, [1n, size + limit.leeway], details);
  await stage.expect(`meeting ${name} with ${kind} memory must be counted`, hits > 0n, details);
}

async function checkChange(stage: Stage, { file, none }: Limit, kind: Kind): Promise<void> {
  const { machine } = stage.context;
  const name = `memory.${file}`;
  const group = await stage.top.child();
  const load = await hold(stage, group, kind, 2n * UNIT);
  const used = await group.usage();

  const [, untouched] = await machine.batch([group.trySet(file, used), load.resident()]);
  await stage.pages(`lowering ${name} to the usage must reclaim no ${kind} memory`, untouched, [load.pages]);

  const [answer, usage, left] = await machine.batch([group.trySet(file, UNIT), group.usage(), load.resident()]);
  await stage.expect(
    `lowering ${name} must reclaim an idle group's ${kind} memory at once`,
    answer === 'success' && usage <= UNIT && left <= UNIT,
    {
      write: `${UNIT} pages, ${answer}`,
      usage: `${used} pages before, ${usage} after`,
      resident: `${load.pages} pages before, ${left} after`,
    },
  );

  const [, , regained] = await machine.batch([group.set({ [file]: none }), load.fill(), load.resident()]);
  await stage.pages(`lifting ${name} must let ${kind} memory grow again`, regained, [load.pages]);
}

async function checkHierarchy(stage: Stage, limit: Limit): Promise<void> {
  const { machine } = stage.context;
  const name = `memory.${limit.file}`;
  const parent = await stage.top.child();
  const [loose, plain] = [await parent.child({ [limit.file]: 8n * UNIT }), await parent.child()];
  const outsider = await hold(stage, await stage.top.child(), 'lazily freed', UNIT);
  const first = await hold(stage, plain, 'lazily freed', 2n * UNIT);
  const second = await prepare(stage, loose, 'lazily freed', 2n * UNIT);
  // A parent pays for what the kernel keeps about its children, which grows with the number of CPUs.
  const size = (await parent.usage()) + SLACK;
  const [, , ofFirst, ofSecond, ofOutsider, ofParent, ofChild] = await machine.batch([
    parent.set({ [limit.file]: size }),
    second.fill(),
    first.resident(),
    second.resident(),
    outsider.resident(),
    limit.hits(parent),
    limit.hits(loose),
  ]);
  await stage.pages(`a parent's ${name} must cap its children together, whatever their own`, ofFirst + ofSecond, [
    1n,
    size + limit.leeway,
  ]);
  await stage.pages(`a parent's ${name} must take from an idle child too`, ofFirst, [0n, first.pages - 1n]);
  await stage.pages(`${name} must take nothing from a group outside`, ofOutsider, [outsider.pages]);
  await stage.expect(
    `meeting a parent's ${name} must be counted there, and not in the child`,
    ofParent > 0n && ofChild === 0n,
    {
      parent: ofParent,
      child: ofChild,
    },
  );
}

export function reclaimAt(limit: Limit): Record<string, Part> {
  return {
    ...forEach(
      DISPENSABLE,
      (kind) => `growing ${kind} memory`,
      (stage, kind) => checkGrowth(stage, limit, kind),
    ),
    ...forEach(
      DISPENSABLE,
      (kind) => `a new limit over ${kind} memory`,
      (stage, kind) => checkChange(stage, limit, kind),
    ),
    "a parent's limit": (stage) => checkHierarchy(stage, limit),
  };
}
