import { defineTest, SkipError } from '../../lib/index.ts';
import { BEFORE_V2 } from '../support/listener.ts';
import { hold } from './support/load.ts';
import { about, forEach, NEEDS, Stage, UNIT } from './support/stage.ts';

const FILE = 'move_charge_at_immigrate';
const [ANON, SHARED] = [UNIT, 2n * UNIT];
const BROUGHT = ['nothing', 'its anonymous memory', 'its mapped files', 'both'];

async function checkMode(stage: Stage, mode: number): Promise<void> {
  const { machine } = stage.context;
  const [from, to] = [await stage.top.child(), await stage.top.child({ [FILE]: `${mode}` })];
  const { worker } = await hold(stage, from, 'anonymous', ANON);
  await hold(stage, worker, 'shared', SHARED);
  // Only the value of the group that is joined counts.
  await from.set({ [FILE]: `${3 - mode}` });
  const [, left, moved] = await machine.batch([to.admit(worker), from.usage(), to.usage()]);
  const expected = (mode & 1 ? ANON : 0n) + (mode & 2 ? SHARED : 0n);
  const details = { anonymous: `${ANON} pages`, shared: `${SHARED} pages` };
  await stage.pages(
    `with memory.${FILE} ${mode}, a process must bring ${BROUGHT[mode]}`,
    moved,
    about(expected),
    details,
  );
  await stage.pages(
    `with memory.${FILE} ${mode}, the old group must keep just the rest`,
    left,
    about(ANON + SHARED - expected),
    details,
  );
}

async function checkNoRoom(stage: Stage): Promise<void> {
  const { machine, check } = stage.context;
  const [from, to] = [await stage.top.child(), await stage.top.child({ [FILE]: '1', limit_in_bytes: ANON / 2n })];
  const { worker } = await hold(stage, from, 'anonymous', ANON);
  const [{ error }, left, charged] = await machine.batch([to.admit(worker), from.usage(), to.usage()]);
  check.equal('a process must not join a group that has no room for what it brings', error, 'ENOMEM');
  await stage.pages('a refused move must leave the old group its charge', left, about(ANON));
  await stage.pages('a refused move must leave no charge in the new group', charged, about(0n));
}

export default defineTest({
  name: 'memory_v1_move_charge',
  doc: `In cgroup v1, memory.move_charge_at_immigrate says which of its memory a process brings into a group.

    1 is its anonymous memory, 2 its mapped files, and 3 both. Without room for that, the process cannot join. Linux
    6.13 dropped this. See Documentation/admin-guide/cgroup-v1/memory.rst.`,
  needs: NEEDS,
  covers: [`memory.${FILE}`],
  typicalSeconds: 0.4,
  earlyTurn: BEFORE_V2,

  async run(context) {
    const stage = await Stage.open(context, 1);
    const answer = await (await stage.top.child()).trySet(FILE, '3');
    if (answer !== 'success' && context.machine.atLeast('6.13'))
      throw new SkipError(`this kernel moves no charges: ${answer}`);
    if (!context.check.equal(`memory.${FILE} must take 3`, answer, 'success')) return;
    await stage.play({
      ...forEach([0, 1, 2, 3], (mode) => `mode ${mode}`, checkMode),
      'a group without room': checkNoRoom,
    });
  },
});
