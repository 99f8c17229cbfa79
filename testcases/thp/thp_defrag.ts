import { defineTest, SkipError } from '../../lib/index.ts';
import { FOR_GOOD_MS } from '../support/daemons.ts';
import { type Events, eventsBetween, readEvents } from '../support/events.ts';

import { fill } from '../support/pattern.ts';
import { DATA, Khugepaged } from './support/khugepaged.ts';
import { type Advice, DEFRAG_MODES, type DefragMode, type Effort, effortOf } from './support/rules.ts';
import { NEEDS_THP, type Scene, THP, Thp } from './support/scene.ts';
import { SCATTERED_PAGES, Shortage, wakeUps } from './support/shortage.ts';

const MOST_TRIES = 5;
const NAP_MS = 100;

const stalls = (events: Events): bigint =>
  Object.entries(events).reduce(
    (total, [name, count]) => (/^(compact_stall|allocstall)/.test(name) ? total + count : total),
    0n,
  );

function effortIn(events: Events): Effort {
  if (stalls(events) > 0n) return 'stall to make one';
  return wakeUps(events) > 0n ? 'leave it to the background' : 'do without';
}

async function checkFault(scene: Scene, thp: Thp, shortage: Shortage, mode: DefragMode, advice: Advice): Promise<void> {
  const { machine, check } = scene;
  const expected = effortOf(mode, advice);
  const name = `under ${mode}, a fault with ${advice} that finds no huge page must ${expected}`;
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const { worker, address } = await thp.map(shortage.worker, thp.bytes, advice);
    await shortage.renew();
    const events = await shortage.watch(machine.batch([thp.set({ defrag: mode }), worker.touch(address, 1)]));
    // A fault that has found a huge page free says nothing.
    if (events.thp_fault_alloc! > 0n && stalls(events) === 0n) continue;
    // kswapd naps for a tenth of a second after its work, and misses a call that comes just as the nap ends.
    if (tries === 0 && expected === 'leave it to the background' && effortIn(events) === 'do without') {
      await machine.sleep(NAP_MS);
      continue;
    }
    return void check.equal(name, effortIn(events), expected, { stalls: stalls(events), 'wake-ups': wakeUps(events) });
  }
  check.skip(name, 'could not measure: huge pages keep becoming free');
}

async function checkKhugepaged(scene: Scene, thp: Thp, shortage: Shortage): Promise<void> {
  const { check } = scene;
  const daemon = await Khugepaged.find(scene, thp);
  const region = await thp.map(shortage.worker, 2n * thp.bytes, 'MADV_NOHUGEPAGE');
  await fill(region, DATA);
  await shortage.renew();
  await thp.set({ 'khugepaged.defrag': 0, 'khugepaged.alloc_sleep_millisecs': FOR_GOOD_MS });
  await daemon.pass();
  await thp.advise(region, 'MADV_HUGEPAGE');
  const first = await daemon.pass();
  check.equal('with khugepaged.defrag=0, khugepaged must do without', effortIn(first), 'do without');
  check.equal(
    'after a failure, it must rest for alloc_sleep_millisecs before it tries the next range',
    first.thp_collapse_alloc_failed,
    1n,
    { unit: 'failures' },
  );

  await thp.set({ 'khugepaged.alloc_sleep_millisecs': 1, 'khugepaged.defrag': 1 });
  const before = await readEvents(scene.machine);
  for (let passes = 0; passes < 3; passes++) await daemon.pass();
  const events = eventsBetween(before, await readEvents(scene.machine));
  const name = 'with khugepaged.defrag=1, khugepaged must stall to make one';
  const { thp_collapse_alloc: found, thp_collapse_alloc_failed: missed } = events;
  if (stalls(events) === 0n && found! > 0n && missed === 0n)
    check.skip(name, 'could not measure: huge pages became free');
  else check.equal(name, effortIn(events), 'stall to make one', { allocations: found, failures: missed });
}

export default defineTest({
  name: 'thp_defrag',
  doc: `When no huge page is free, mm.transparent_hugepage.defrag says whether a fault stalls to make one, wakes the kernel's threads, or does without.

    \`madvise\` and \`defer+madvise\` stall only for memory with MADV_HUGEPAGE. khugepaged has a \`defrag\` of its own. The
    test takes every huge page of one node, and needs a VM. See vma_thp_gfp_mask() in mm/huge_memory.c.`,
  needs: { ...NEEDS_THP, tunables: [`${THP}.enabled`, 'vm.min_free_kbytes'], vm: true },
  covers: [`${THP}.defrag`, `${THP}.khugepaged.defrag`, `${THP}.khugepaged.alloc_sleep_millisecs`],
  // Filling memory takes as long as there is memory.
  timeoutSeconds: 600,
  typicalSeconds: 4,

  async run(context) {
    const { machine } = context;
    if (machine.kind !== 'vm') throw new SkipError('it counts all stalls of the machine, so it needs a VM');
    const thp = await Thp.take(context, 2n * SCATTERED_PAGES);
    await thp.set({ enabled: 'always' });
    const shortage = await Shortage.make(context, thp);
    for (const mode of DEFRAG_MODES) {
      for (const advice of ['no advice', 'MADV_HUGEPAGE'] as const) {
        await checkFault(context, thp, shortage, mode, advice);
      }
    }
    await checkKhugepaged(context, thp, shortage);
  },
});
