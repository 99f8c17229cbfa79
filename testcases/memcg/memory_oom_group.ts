import { defineTest, type Worker } from '../../lib/index.ts';
import { account, witness } from '../support/hog.ts';
import type { Group } from './support/group.ts';
import { prepare } from './support/load.ts';
import { NEEDS, Stage, UNIT } from './support/stage.ts';

/** The hog is in `leaf`, which is in `parent` beside `sibling`. `top` has `parent` and `outside`. */
type Place = 'top' | 'parent' | 'leaf' | 'sibling' | 'outside';

/** Idle processes: where each is, and its oom_score_adj. */
const CAST = {
  mate: ['leaf', 0],
  shielded: ['leaf', -1000],
  cousin: ['sibling', 0],
  outsider: ['outside', 0],
} satisfies Record<string, [Place, number]>;
type Role = keyof typeof CAST;

interface Case {
  promise: string;
  limited: Place;
  whole: Place[];
  /** Who goes with the hog. */
  victims: Role[];
}

const CASES: Case[] = [
  {
    promise: 'without memory.oom.group, one process must be killed',
    limited: 'parent',
    whole: ['sibling'],
    victims: [],
  },
  {
    promise: 'memory.oom.group above the group that ran out must not count',
    limited: 'leaf',
    whole: ['parent', 'top'],
    victims: [],
  },
  {
    promise: 'memory.oom.group must kill the whole group that ran out',
    limited: 'leaf',
    whole: ['leaf', 'parent'],
    victims: ['mate'],
  },
  {
    promise: "memory.oom.group must kill the victim's whole group when its parent runs out",
    limited: 'parent',
    whole: ['leaf'],
    victims: ['mate'],
  },
  {
    promise: 'memory.oom.group must kill the groups below too',
    limited: 'parent',
    whole: ['parent'],
    victims: ['mate', 'cousin'],
  },
  {
    promise: 'the highest memory.oom.group within the group that ran out must count',
    limited: 'parent',
    whole: ['leaf', 'parent', 'top'],
    victims: ['mate', 'cousin'],
  },
];

async function checkCases(stage: Stage): Promise<void> {
  const { machine, check } = stage.context;
  const { top } = stage;
  const parent = await top.child();
  const places: Record<Place, Group> = {
    top,
    parent,
    leaf: await parent.child(),
    sibling: await parent.child(),
    outside: await top.child(),
  };
  const alive = new Map<Role, Worker>();

  for (const { promise, limited, whole, victims } of CASES) {
    for (const [role, [place, adj]] of Object.entries(CAST) as [Role, [Place, number]][])
      if (!alive.has(role)) alive.set(role, await stage.worker(places[place], adj));
    const hog = await prepare(stage, await stage.worker(places.leaf, 1000), 'locked', 4n * UNIT);
    const [usage, before] = await machine.batch([places[limited].usage(), top.table('events')]);
    await machine.batch(
      Object.entries(places).map(([place, group]) =>
        group.set({ 'oom.group': whole.includes(place as Place) ? '1' : '0' }),
      ),
    );
    await places[limited].set({ max: usage + 2n * UNIT });
    const aftermath = await witness(stage.context, () => hog.fill());
    const [, after] = await machine.batch([places[limited].set({ max: 'max' }), top.table('events')]);

    const dead = [...alive]
      .filter(([, { pid }]) => aftermath.kills.some((kill) => kill.pid === pid))
      .map(([role]) => role);
    for (const role of dead) alive.delete(role);
    check.equal(promise, [...(aftermath.signal ? ['hog'] : []), ...dead].sort(), ['hog', ...victims].sort(), {
      'memory.max of': limited,
      'memory.oom.group of': whole.join(', '),
      ...account(aftermath),
    });
    if (after.oom_group_kill === undefined || !(await stage.eventsRise())) continue;
    check.equal(
      `${promise}, and oom_group_kill must say so`,
      after.oom_group_kill - before.oom_group_kill!,
      victims.length > 0 ? 1n : 0n,
    );
  }
}

export default defineTest({
  name: 'memory_oom_group',
  doc: `With memory.oom.group, the OOM killer takes a cgroup's processes all together.

    It takes those of the highest such group between the victim and the group that ran out, and of all below that one.
    It spares all others, and any process with an oom_score_adj of -1000. See Documentation/admin-guide/cgroup-v2.rst.`,
  needs: { ...NEEDS, kernelLog: true },
  covers: ['memory.oom.group'],
  typicalSeconds: 0.5,

  async run(context) {
    const stage = await Stage.open(context, 2);
    await stage.play({ 'the kills': checkCases });
  },
});
