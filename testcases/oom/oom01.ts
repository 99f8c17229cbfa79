import { defineTest, formatBytes } from '../../lib/index.ts';
import {
  account,
  actor,
  killOf,
  type Manner,
  ofWholeMachine,
  type Scene,
  take,
  tooMuch,
  witness,
} from '../support/hog.ts';
import { fillSwap, inEachManner } from './support/shortage.ts';
import { squeeze } from './support/squeeze.ts';

const MIB = 2n ** 20n;
const PREFERRED = { adj: 1000 }; // so that no other process of a live machine goes first

async function checkNever(scene: Scene): Promise<void> {
  const { mem, check } = scene;
  const hog = await actor(scene, 'hog', PREFERRED);
  // The commit limit includes all swap. Promised to an untouched mapping, it leaves the hog a little RAM only.
  const swap = (await mem.meminfo()).bytes('SwapTotal');
  const [, before] = await mem.under({ overcommit_memory: 1 }, [hog.mmap(swap), mem.meminfo()]);
  const kbytes = (before.bytes('Committed_AS') - swap + 16n * MIB) / 1024n;
  const settings = { overcommit_kbytes: kbytes, overcommit_memory: 2 };
  const flags = 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_POPULATE';
  const filling = hog.repeat((await tooMuch(scene)) / MIB, 'mmap', 0, MIB, 'PROT_READ|PROT_WRITE', flags, -1, 0);
  const aftermath = await witness(scene, async () => (await mem.under(settings, [filling, hog.stop()]))[0]);
  check.that(
    'mode 2 must refuse a hog before anything is killed',
    aftermath.error === 'ENOMEM' && aftermath.kills.length === 0,
    { limit: `${formatBytes(kbytes * 1024n + swap)}, 16 MiB above what was committed`, ...account(aftermath) },
  );
}

async function checkGuess(scene: Scene): Promise<void> {
  const { machine, check } = scene;
  const hog = await actor(scene, 'hog', PREFERRED);
  const pieces = 16n; // each small enough for the heuristic
  const bytes = (await tooMuch(scene)) / pieces;
  const aftermath = await witness(scene, async () => {
    for (let piece = 1n; ; piece++) {
      const mapped = await hog.mmap(bytes);
      const outcome = mapped.error ? mapped : await hog.touch(mapped.value, bytes);
      if (outcome.error || piece === pieces) return outcome;
    }
  });
  ofWholeMachine(aftermath);
  // Before Linux 5.2 the heuristic looked at what is free, and so could refuse in time.
  const wasRefused = aftermath.error === 'ENOMEM' && !machine.atLeast('5.2');
  check.that('mode 0 must end in the OOM kill of a hog', wasRefused || killOf(hog, aftermath) !== undefined, {
    request: `${pieces} times ${formatBytes(bytes)}, twice RAM and swap`,
    ...account(aftermath),
  });
  await hog.stop();
}

async function checkAlways(scene: Scene, manner: Manner): Promise<void> {
  const hog = await actor(scene, 'hog', PREFERRED);
  const bytes = await tooMuch(scene);
  const aftermath = ofWholeMachine(await take(scene, hog, bytes, manner));
  scene.check.that(nameOfAlways(manner), killOf(hog, aftermath) !== undefined, {
    request: `${formatBytes(bytes)}, twice RAM and swap`,
    ...account(aftermath),
  });
  await hog.stop();
}

function nameOfAlways(manner: Manner): string {
  return `mode 1 must end in the OOM kill of a hog of ${manner} memory`;
}

export default defineTest({
  name: 'oom01',
  doc: `A process that takes all memory is stopped, in each mode of vm.overcommit_memory, and the machine lives on.

    Mode 2 refuses it before anything is killed. In modes 0 and 1 the OOM killer takes it, as the kernel's log must
    confirm: for ordinary, locked and mergeable (KSM) memory. In a VM, vm.min_free_kbytes is raised first, so that
    RAM of any size runs out quickly; swap is filled once. See Documentation/admin-guide/mm/concepts.rst.`,
  needs: {
    tunables: ['vm.overcommit_memory', 'vm.overcommit_kbytes', 'vm.panic_on_oom', 'vm.oom_kill_allocating_task'],
    kernelLog: true,
    disruptive: true,
  },
  covers: ['vm.overcommit_memory'],
  timeoutSeconds: 1800,
  typicalSeconds: 2,

  async run(scene) {
    const { mem } = scene;
    await mem.set_sys_tune('panic_on_oom', 0);
    await mem.set_sys_tune('oom_kill_allocating_task', 0);
    await mem.set_sys_tune('overcommit_memory', 0);
    await fillSwap(scene);
    await squeeze(scene);

    await checkNever(scene);
    await checkGuess(scene);
    await mem.set_sys_tune('overcommit_memory', 1);
    await inEachManner(scene, nameOfAlways, (manner) => checkAlways(scene, manner));
  },
});
