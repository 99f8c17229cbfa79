// What memory.stat and memory.numa_stat promise in either version, through a hierarchy.
import { type Details, output, SkipError, type Step, text } from '../../../lib/index.ts';
import { sum } from '../../support/numbers.ts';
import { type Counter, counters, disagreements, type Figures, nodeSums } from './counters.ts';
import type { Group, Table } from './group.ts';
import { hold, type Load } from './load.ts';
import { prepareHuge, preparePipe } from './special.ts';
import { about, forEach, type Part, SLACK, type Stage, UNIT } from './stage.ts';

/** Puts memory of one kind into a group. Gives the counters that must show it, and the way to free it. */
type Sample = (stage: Stage, group: Group) => Promise<[Figures, Pick<Load, 'release'>]>;

const each = (pages: bigint, ...names: Counter[]): Figures => Object.fromEntries(names.map((name) => [name, pages]));

const SAMPLES: Record<string, Sample> = {
  anonymous: async (stage, group) => [
    each(UNIT, 'usage', 'anon', 'anon lists'),
    await hold(stage, group, 'anonymous', UNIT),
  ],
  locked: async (stage, group) => [
    each(UNIT, 'usage', 'anon', 'unevictable'),
    await hold(stage, group, 'locked', UNIT),
  ],
  shared: async (stage, group) => [
    each(UNIT, 'usage', 'file', 'shmem', 'mapped', 'anon lists'),
    await hold(stage, group, 'shared', UNIT),
  ],
  async 'page cache'(stage, group) {
    const load = await hold(stage, group, 'page cache', 2n * UNIT);
    await load.worker.touch(load.address, UNIT * stage.context.machine.pageBytes, 'read');
    return [{ ...each(load.pages, 'usage', 'file', 'file lists'), mapped: UNIT }, load];
  },
  async huge(stage, group) {
    if (!stage.context.machine.atLeast('5.12'))
      throw new SkipError('before Linux 5.12, a CPU holds back 32 whole huge pages from the statistics');
    const load = await prepareHuge(stage, group, UNIT);
    const [, huge] = await stage.context.machine.batch([load.fill(), load.huge()]);
    if (huge === 0n) throw new SkipError('the kernel had no free huge page');
    return [{ ...each(load.pages, 'usage', 'anon', 'anon lists'), huge }, load];
  },
  async kernel(stage, group) {
    const pipe = await preparePipe(stage, await stage.worker(group), UNIT);
    await pipe.fill();
    return [each(UNIT, 'usage', 'kernel'), pipe];
  },
};

/** Waits for the counters to show these figures and else nothing, and checks that they do. */
async function checkFigures(
  stage: Stage,
  name: string,
  group: Group,
  expected: Figures,
  only?: Counter[],
): Promise<void> {
  const wrongIn = (found: Figures): Details => {
    const rows = (only ?? (Object.keys(found) as Counter[])).flatMap((counter) => {
      const [pages = 0n, [least, most]] = [found[counter], about(expected[counter] ?? 0n)];
      return pages >= least && pages <= most
        ? []
        : [[counter, `${pages} pages, expected ${least} to ${most}`] as const];
    });
    return Object.fromEntries(rows);
  };
  const wrong = await stage.until(() => counters(stage.context.machine, group).map(wrongIn), isEmpty);
  await stage.expect(name, isEmpty(wrong), wrong);
}

const isEmpty = (details: Details): boolean => Object.keys(details).length === 0;

async function checkAgreement(stage: Stage, name: string, read: () => Step<Details>): Promise<void> {
  const wrong = await stage.until(read, isEmpty);
  await stage.expect(name, isEmpty(wrong), wrong);
}

/** Version 1 has each counter for the group alone, and with `total_` before it for all below. */
function split(group: Group, table: Table): { own?: Table; total: Table } {
  if (group.cgroup.version === 2) return { total: table };
  const names = Object.keys(table).filter((name) => `total_${name}` in table);
  const pick = (prefix: string): Table => Object.fromEntries(names.map((name) => [name, table[prefix + name]]));
  return { own: pick(''), total: pick('total_') };
}

async function checkHierarchy(stage: Stage, kind: string, parent: Group, leaf: Group): Promise<void> {
  const { machine } = stage.context;
  const tableOf = (group: Group): Step<ReturnType<typeof split>> =>
    group.table('stat').map((table) => split(group, table));
  const both =
    <T>(judge: (...tables: [ReturnType<typeof split>, ReturnType<typeof split>]) => T) =>
    (): Step<T> =>
      machine.batch([tableOf(parent), tableOf(leaf)]).map((tables) => judge(...tables));
  const { pageBytes } = machine;

  await checkAgreement(
    stage,
    `a parent's memory.stat must count its child's ${kind} memory`,
    both((above, below) => disagreements(above.total, below.total, pageBytes)),
  );
  if (leaf.cgroup.version === 1) {
    await checkAgreement(
      stage,
      `the totals of a group without children must be its own ${kind} memory`,
      both((_, below) => disagreements(below.total, below.own!, pageBytes)),
    );
    await checkAgreement(
      stage,
      `a parent's own counters must leave out its child's ${kind} memory`,
      both((above) => disagreements(above.own!, {}, pageBytes)),
    );
  }
  if (!(await machine.exists(leaf.path('numa_stat')))) return;
  await checkAgreement(stage, `the nodes in memory.numa_stat must add up to memory.stat for ${kind} memory`, () =>
    machine
      .batch([parent, leaf].map((group) => nodeSums(machine, group)))
      .map(([above, below]) => ({ ...above, ...below })),
  );
}

async function checkSample(stage: Stage, kind: string): Promise<void> {
  const parent = await stage.top.child();
  const leaf = await parent.child();
  const [figures, load] = await SAMPLES[kind]!(stage, leaf);
  await checkFigures(stage, `${kind} memory must show in its own counters, and in no other`, leaf, figures);
  const [above, below] = await stage.context.machine.batch([parent.usage(), leaf.usage()]);
  await stage.expect(`a parent's usage must hold its child's ${kind} memory`, above >= below, {
    parent: above,
    child: below,
  });
  await checkHierarchy(stage, kind, parent, leaf);
  await load.release();
  await checkFigures(stage, `freed ${kind} memory must leave the counters`, leaf, {});
}

async function checkDirty(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const group = await stage.top.child();
  const load = await hold(stage, group, 'page cache', UNIT);
  const written = (): Step<bigint> =>
    group.table('stat').map((table) => (table.file_dirty ?? table.dirty ?? 0n) / machine.pageBytes);
  const flushed = (): Step<bigint> => machine.number('/proc/vmstat', 'nr_written ');
  const before = await flushed();
  await load.worker.repeat(UNIT, 'write', load.fd, output(Number(machine.pageBytes), true), machine.pageBytes);
  const [least, most] = about(UNIT);
  const dirty = await stage.until(written, (pages) => pages >= least);
  if (dirty < least && (await flushed()) > before)
    throw new SkipError('could not measure: the kernel wrote pages back by itself meanwhile');
  await stage.pages('written page cache must count as dirty', dirty, [least, most]);
  await load.worker.must('fsync', load.fd);
  await stage.pages(
    'page cache that is written back must no longer count as dirty',
    await stage.until(written, (pages) => pages <= SLACK),
    about(0n),
  );
  await load.release();
}

async function checkSeveral(stage: Stage): Promise<void> {
  const { machine } = stage.context;
  const parent = await stage.top.child();
  const [first, second, idle] = [await parent.child(), await parent.child(), await parent.child()];
  await hold(stage, first, 'anonymous', UNIT);
  const shared = await hold(stage, second, 'shared', 2n * UNIT);
  const all: Figures = { anon: UNIT, shmem: 2n * UNIT };
  await checkFigures(stage, "a parent's counters must add up its children's", parent, all, ['anon', 'shmem']);
  await checkFigures(stage, "a group must not count its siblings' memory", idle, {});
  const faults = await stage.until(
    () => machine.batch([first, second].map((group) => group.count('stat', 'pgfault'))),
    (found) => sum(found) >= 3n * UNIT - SLACK,
  );
  await stage.pages('each first touch of a page must count as a fault', faults[0]!, about(UNIT));

  await idle.admit(shared.worker);
  const { error } = await machine.call('unlinkat', 'AT_FDCWD', text(second.cgroup.path), 'AT_REMOVEDIR');
  if (!stage.context.check.that('a group without processes must be removable while it has memory', !error, { error }))
    return;
  await checkFigures(stage, "a parent must go on counting a removed child's memory", parent, all, ['anon', 'shmem']);
  await shared.release();
  await checkFigures(
    stage,
    "a removed child's memory must leave its parent's counters when it is freed",
    parent,
    { anon: UNIT },
    ['anon', 'shmem'],
  );
}

export const STATISTICS: Record<string, Part> = {
  ...forEach(Object.keys(SAMPLES), (kind) => `the counters of ${kind} memory`, checkSample),
  'the counter of dirty pages': checkDirty,
  'the counters of several groups': checkSeveral,
};
