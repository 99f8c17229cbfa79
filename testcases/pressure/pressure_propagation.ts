import { type Cgroup, defineTest } from '../../lib/index.ts';
import type { Scene } from '../support/hog.ts';
import { BEFORE_V2, Listener } from '../support/listener.ts';
import { limitBytes, NEEDS, reclaimEasily } from './support/loads.ts';

/** A holds B, which holds C and its sibling D. */
type Name = 'A' | 'B' | 'C' | 'D';
type Listening = `${Name} ${string}`;

interface Case {
  promise: string;
  /** The group whose limit is hit. The load always runs in C. */
  pressed?: Name;
  hear: Listening[];
  silent: Listening[];
}

const CASES: Case[] = [
  {
    promise: 'by default an event must stop at the first group that listens',
    hear: ['C low', 'C low,default'],
    silent: ['B low', 'A low', 'B low,default'],
  },
  {
    promise: 'by default an event must rise past a group that listens for a higher level only',
    hear: ['B low'],
    silent: ['C critical', 'A low'],
  },
  {
    promise: 'a hierarchy listener must hear an event that was handled below it, and none from beside it',
    hear: ['C low,hierarchy', 'B low,hierarchy', 'A low,hierarchy'],
    silent: ['B low', 'A low', 'B critical,hierarchy', 'D low,hierarchy'],
  },
  {
    promise: 'a local listener must hear its own group and not a handled event from below',
    hear: ['C low,local'],
    silent: ['B low,local', 'A low,local', 'A low'],
  },
  {
    promise: 'a local listener must let an unhandled event from below pass unheard',
    hear: ['A low,default'],
    silent: ['B low,local', 'A low,local'],
  },
  {
    promise: "an event at a parent's limit must be the parent's own, and not descend",
    pressed: 'B',
    hear: ['B low,local', 'A low,hierarchy'],
    silent: ['C low', 'C low,hierarchy', 'C low,local'],
  },
];

async function checkCase(scene: Scene, top: Cgroup, { promise, pressed = 'C', hear, silent }: Case): Promise<void> {
  const A = await top.child();
  const B = await A.child();
  const groups = { A, B, C: await B.child(), D: await B.child() };
  await groups[pressed].limit(limitBytes(scene));
  const listener = await Listener.start(scene.machine);
  const fds = new Map<Listening, bigint>();
  for (const listening of [...hear, ...silent]) {
    const [name, request] = listening.split(' ') as [Name, string];
    fds.set(listening, await listener.listen(groups[name], request));
  }

  await reclaimEasily(scene, groups.C);
  const told: string[] = [];
  for (const [listening, fd] of fds) if (await listener.heard(fd, hear.includes(listening))) told.push(listening);
  scene.check.equal(promise, told, hear, {
    groups: `A holds B, which holds C and D; low pressure at the limit of ${pressed}`,
    listeners: [...fds.keys()].join('; '),
  });
}

export default defineTest({
  name: 'pressure_propagation',
  doc: `A pressure event rises through nested cgroups as each listener's mode says.

    By default it stops at the first group that handles it. A \`hierarchy\` listener hears it regardless, and a
    \`local\` one hears its own group only. No event goes down or sideways. It needs the memory controller of cgroup
    v1. See Documentation/admin-guide/cgroup-v1/memory.rst.`,
  needs: { ...NEEDS, kernel: '4.13' },
  covers: ['memory.pressure_level'],
  typicalSeconds: 1,
  earlyTurn: BEFORE_V2,

  async run(scene) {
    const top = await scene.machine.memoryCgroup(1);
    for (const trial of CASES) await checkCase(scene, top, trial);
  },
});
