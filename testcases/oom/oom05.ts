import { type Context, defineTest, formatBytes, SkipError } from '../../lib/index.ts';
import { disruptive } from '../support/bystanders.ts';
import { cpusetFor } from '../support/cpuset.ts';
import { smallGroup } from '../support/hog.ts';
import { memoryNodes } from '../support/nodes.ts';
import { nodesWithRoom } from '../support/room.ts';
import { checkKilledAtLimit, type Hogging, nameOf } from './support/limit.ts';
import { fillSwap, inEachManner, withAndWithoutMigration } from './support/shortage.ts';

const MIB = 2n ** 20n;
const ALL_SWAP = 'with all swap allowed';

async function checkGroup(scene: Context, words: string, swapBytes: bigint): Promise<void> {
  const { machine } = scene;
  const made = await machine.memoryCgroup();
  const group = await smallGroup(scene, swapBytes, made);
  const nodes = await memoryNodes(machine);
  // A node that ran out before the cgroup would rightly cost another process its life.
  const node = (await nodesWithRoom(machine, nodes.length > 0 ? nodes : [0], 2n * group.limit)).at(-1);
  if (node === undefined) throw new SkipError(`no node has ${formatBytes(2n * group.limit)} free`);
  const cpuset = await cpusetFor(scene, made);
  await cpuset.setMems([node]);

  await withAndWithoutMigration(scene, cpuset, (where) => {
    const hogging: Omit<Hogging, 'manner'> = {
      how: `${where} ${words}`,
      confine: (hog) => cpuset.admit(hog),
      swapBytes: swapBytes > MIB ? swapBytes : undefined,
    };
    return inEachManner(
      scene,
      (manner) => nameOf({ ...hogging, manner }),
      (manner) => checkKilledAtLimit(scene, group, { ...hogging, manner }),
    );
  });
}

export default defineTest({
  name: 'oom05',
  doc: `A process that is in a cpuset and outgrows its memory cgroup is killed at the cgroup's limit.

    That holds for ordinary, locked and mergeable (KSM) memory: without swap, with 1 MiB of it, and with all that the
    machine has. The kernel's log must confirm the victim and its size. See Documentation/admin-guide/cgroup-v2.rst.`,
  needs: { tunables: ['vm.overcommit_memory', 'vm.panic_on_oom'], kernelLog: true },
  timeoutSeconds: 1800,
  typicalSeconds: 2,

  async run(scene) {
    const { mem, check, allowDisruptive } = scene;
    await mem.set_sys_tune('panic_on_oom', 0);
    await checkGroup(scene, 'without swap', 0n);
    await checkGroup(scene, 'with 1 MiB of swap allowed', MIB);

    const swapBytes = (await mem.meminfo()).bytes('SwapTotal');
    const name = `a hog must be killed in a cpuset ${ALL_SWAP}`;
    if (swapBytes === 0n) return check.skip(name, 'the machine has no swap: add some, or give a VM --swap');
    if (!allowDisruptive) return check.skip(name, disruptive("fills the machine's swap"));
    await fillSwap(scene);
    await checkGroup(scene, ALL_SWAP, swapBytes);
  },
});
