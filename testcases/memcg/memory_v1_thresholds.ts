import { defineTest } from '../../lib/index.ts';
import { BEFORE_V2, Listener } from '../support/listener.ts';
import { prepare } from './support/load.ts';
import { forEach, NEEDS, Stage, UNIT } from './support/stage.ts';

const GIB = 2n ** 30n;

async function checkThresholds(stage: Stage, file: string): Promise<void> {
  const { machine, check } = stage.context;
  await stage.top.require(file, 'CONFIG_SWAP, and no swapaccount=0');
  const parent = await stage.top.child();
  const [group, sibling] = [await parent.child(), await parent.child()];
  const base = await prepare(stage, group, 'anonymous', 2n * UNIT);
  const more = await prepare(stage, base.worker, 'anonymous', 2n * UNIT);
  const own = await parent.usage();
  const bytes = (pages: bigint): bigint => pages * machine.pageBytes;
  // Out of order, and with sizes whose differences in bytes or pages do not fit an int.
  const thresholds = {
    far: [group, 3n * GIB],
    upper: [group, bytes(3n * UNIT)],
    farther: [group, bytes(3n * GIB)],
    lower: [group, bytes(UNIT)],
    parent: [parent, bytes(own + UNIT)],
    sibling: [sibling, bytes(UNIT)],
  } as const;
  const listener = await Listener.start(machine);
  const ears = new Map<string, bigint>();
  for (const [name, [{ cgroup }, size]] of Object.entries(thresholds))
    ears.set(name, await listener.listen(cgroup, `${size}`, `memory.${file}`));

  // The kernel compares the usage with the thresholds as it charges, after every 128 pages.
  const expectHeard = async (promise: string, expected: string[]): Promise<void> => {
    const heard = [];
    for (const [name, fd] of ears) if ((await listener.heard(fd)) > 0n) heard.push(name);
    check.equal(`${promise} in memory.${file}`, heard, expected);
  };
  await expectHeard('nothing must be told before a threshold is crossed', []);
  await base.fill();
  await expectHeard('growth must be told, to a parent too, for just the thresholds that it crosses', [
    'lower',
    'parent',
  ]);
  await more.fill();
  await expectHeard('more growth must be told for the next threshold alone', ['upper']);
  await more.release();
  await expectHeard('a fall must be told for just the threshold that it crosses', ['upper']);
  await listener.worker.must('close', ears.get('upper')!);
  ears.delete('upper');
  await base.release();
  await expectHeard('the other thresholds must outlast one that is given up', ['lower', 'parent']);
}

export default defineTest({
  name: 'memory_v1_thresholds',
  doc: `In cgroup v1, a listener is told whenever a group's usage crosses the threshold that it has registered.

    That holds in both directions, for the memory of the groups below, and with or without swap counted. See
    Documentation/admin-guide/cgroup-v1/memory.rst.`,
  needs: NEEDS,
  covers: ['memory.usage_in_bytes', 'memory.memsw.usage_in_bytes'],
  typicalSeconds: 0.3,
  earlyTurn: BEFORE_V2,

  async run(context) {
    const stage = await Stage.open(context, 1);
    await stage.play(
      forEach(['usage_in_bytes', 'memsw.usage_in_bytes'], (file) => `thresholds of memory.${file}`, checkThresholds),
    );
  },
});
