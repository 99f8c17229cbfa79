// Hogs that run the machine, or the nodes to which they are held, out of memory.
import { formatBytes, type Worker } from '../../../lib/index.ts';
import type { Cpuset } from '../../support/cpuset.ts';
import {
  account,
  actor,
  killOf,
  KSM_RUN,
  type Manner,
  NO_KSM,
  reserve,
  type Scene,
  take,
  tooMuch,
} from '../../support/hog.ts';
import { min } from '../../support/numbers.ts';
import { parseKills } from '../../support/oom-log.ts';
import { squeeze } from './squeeze.ts';

export const OOM_TUNABLES = ['vm.overcommit_memory', 'vm.panic_on_oom', 'vm.oom_kill_allocating_task'];

/** Ahead of a live machine's processes. In a VM, far enough behind an outsider that the hog's size does not make up for it. */
const HOG_ADJ = { live: 900, vm: 500 };
const PIECE_BYTES = 8n * 2n ** 20n;

type Confine = (worker: Worker) => PromiseLike<void>;

/**
 * Swapping is slow, so in a VM one idle process fills the swap for all the hogs. It does so by itself and on one CPU:
 * where emulated CPUs take turns, as on riscv64 and s390x, each flush of another's TLB waits for a whole turn.
 */
export async function fillSwap(scene: Scene): Promise<void> {
  const { mem, machine } = scene;
  const bytes = (await mem.meminfo()).bytes('SwapFree');
  if (machine.kind !== 'vm' || bytes === 0n || !machine.atLeast('5.4')) return;
  await machine.stayOn(machine.cpus[0]!);
  const ballast = await actor(scene, 'ballast', { adj: -1000 });
  const address = await reserve(scene, ballast, bytes);
  for (let at = 0n; at < bytes; at += PIECE_BYTES) {
    const piece = [address + at, min(PIECE_BYTES, bytes - at)] as const;
    await machine.batch([ballast.touch(...piece), ballast.call('madvise', ...piece, 'MADV_PAGEOUT')]);
  }
}

/** Lets the OOM killer choose its victims by their scores, and has a node run out soon. */
export async function prepareShortage(scene: Scene, node: number | undefined): Promise<void> {
  await scene.mem.set_sys_tune('panic_on_oom', 0);
  await scene.mem.set_sys_tune('oom_kill_allocating_task', 0);
  await fillSwap(scene);
  await squeeze(scene, node);
}

/** Runs a check for each kind of memory. Merging reaches other programs too, so it is turned on only where allowed. */
export async function inEachManner(
  { mem, machine, check, allowDisruptive }: Scene & { allowDisruptive: boolean },
  nameOf: (manner: Manner) => string,
  checkOne: (manner: Manner) => Promise<void>,
): Promise<void> {
  await checkOne('touched');
  await checkOne('locked');
  if (!(await machine.exists(KSM_RUN))) return check.skip(nameOf('mergeable'), NO_KSM);
  if (allowDisruptive) await mem.set_sys_tune(KSM_RUN, 1);
  await checkOne('mergeable');
}

export function checkHogsKilled(
  scene: Scene & { allowDisruptive: boolean },
  how: string,
  confine: Confine,
): Promise<void> {
  const nameOf = (manner: Manner): string => `a hog of ${manner} memory must be killed ${how}`;
  return inEachManner(scene, nameOf, async (manner) => {
    const hog = await actor(scene, 'hog', { adj: scene.machine.kind === 'vm' ? HOG_ADJ.vm : HOG_ADJ.live });
    await confine(hog);
    const bytes = await tooMuch(scene);
    const aftermath = await take(scene, hog, bytes, manner);
    scene.check.that(nameOf(manner), killOf(hog, aftermath) !== undefined, {
      request: `${formatBytes(bytes)}, twice RAM and swap`,
      ...account(aftermath),
    });
    await hog.stop();
  });
}

/** Starts the OOM killer's first choice, held to other nodes. Call what it gives to check that it was spared. */
export async function startOutsider(scene: Scene, name: string, confine: Confine): Promise<() => Promise<void>> {
  const outsider = await actor(scene, 'outsider', { adj: 1000 });
  await confine(outsider);
  return async () => {
    const kill = parseKills(await scene.machine.kernelLog()).find(({ pid }) => pid === outsider.pid);
    scene.check.that(name, !kill, { log: kill?.line });
    await outsider.stop();
  };
}

/** Runs checks as the cpuset is, and again with version 1's `memory_migrate`. Version 2 always moves pages. */
export async function withAndWithoutMigration(
  { machine }: Scene,
  cpuset: Cpuset,
  checkAll: (how: string) => Promise<void>,
): Promise<void> {
  await checkAll('in a cpuset');
  if (cpuset.version === 2) return;
  await machine.write(cpuset.file('memory_migrate'), '1');
  await checkAll('in a cpuset with memory_migrate');
}
