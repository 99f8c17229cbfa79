import { type Context, defineTest, type Details, SkipError } from '../../lib/index.ts';
import { fillNode } from '../support/ballast.ts';
import { setWherePresent } from '../support/conditions.ts';
import { GENERATIONS, hasGenerations } from '../support/generations.ts';
import { homes, memoryNodes, ONE_NODE } from '../support/nodes.ts';
import { sum } from '../support/numbers.ts';
import { sparePages } from '../support/room.ts';
import { readZones } from '../support/zones.ts';
import { emptyBatch, openFile } from './support/disk.ts';
import { holdWriteback, requireNoMemoryCgroup } from './support/flusher.ts';
import { hasReclaimed, overflow, type Response } from './support/full-node.ts';

const [ON, WRITE, UNMAP] = [1, 2, 4];
/** Percentages of the node: the test's page cache takes a share between the first two. */
const [BELOW, ABOVE, CACHE, ALL] = [2, 5, 4n, 100];

const MOST_ASKS = 30;

type Answer = Response & { dropped: bigint; details: Details };
type Ask = (mode: number, unmapped: number, slab?: number) => Promise<Answer>;

/** Reclaim stops once it has freed anything, so the demand is repeated for as long as other pages meet it. */
async function checkTaken(
  { check }: Context,
  name: string,
  effect: 'dropped' | 'swapped',
  ask: () => Promise<Answer>,
): Promise<void> {
  for (let asks = 0; asks < MOST_ASKS; asks++) {
    const answer = await ask();
    if (answer[effect] > 0n || answer.freed === 0n) return void check.that(name, answer[effect] > 0n, answer.details);
  }
  check.skip(name, `could not measure: other pages of the node met ${MOST_ASKS} demands in a row`);
}

/** It takes a way of its own through reclaim. The other checks are made on the classic lists. */
async function checkGenerations(context: Context, ask: Ask): Promise<void> {
  const name = 'with the multi-generational LRU, zone_reclaim_mode=1 must drop page cache';
  await checkTaken(context, name, 'dropped', () => ask(ON, BELOW));
  await context.mem.set(GENERATIONS, '0x0000', { unlisted: true });
}

async function checkClean(context: Context, ask: Ask): Promise<void> {
  const { check } = context;
  const off = await ask(0, 0, 0);
  check.that('with zone_reclaim_mode=0 a full node must borrow, and not reclaim', !hasReclaimed(off), off.details);
  const little = await ask(ON, ABOVE);
  check.that('page cache below min_unmapped_ratio must be left alone', !hasReclaimed(little), little.details);
  await checkTaken(context, 'page cache above min_unmapped_ratio must be dropped', 'dropped', () => ask(ON, BELOW));
  const slab = await ask(ON, ALL, 0);
  check.that('slab above min_slab_ratio must set off reclaim', slab.scanned + slab.slab > 0n, slab.details);
}

async function checkMapped(context: Context, ask: Ask): Promise<void> {
  const { check } = context;
  const idle = await ask(ON, BELOW);
  check.that('without bit 4, mapped pages must not set off reclaim', !hasReclaimed(idle), idle.details);
  const kept = await ask(ON | WRITE, 0, 0);
  check.that('without bit 4, reclaim must leave mapped pages alone', kept.dropped === 0n, kept.details);
  await checkTaken(context, 'with bit 4, mapped pages must be dropped', 'dropped', () => ask(ON | UNMAP, BELOW));
}

async function checkDirty({ machine, check }: Context, ask: Ask): Promise<void> {
  const idle = await ask(ON, BELOW);
  check.that('without bit 2, dirty pages must not set off reclaim', !hasReclaimed(idle), idle.details);
  // Later kernels leave the writing of files to the flusher, in every mode.
  if (machine.atLeast('6.18')) return;
  const busy = await ask(ON | WRITE, BELOW);
  check.that('with bit 2, dirty pages must set off reclaim', hasReclaimed(busy), busy.details);
}

async function checkSwap(context: Context, ask: Ask): Promise<void> {
  const { check } = context;
  const kept = await ask(ON, 0, 0);
  check.that('without bits 2 and 4, reclaim must swap nothing', kept.swapped === 0n, kept.details);
  const name = 'with bits 2 and 4, a node with no page cache must swap';
  await checkTaken(context, name, 'swapped', () => ask(ON | WRITE | UNMAP, 0, 0));
}

export default defineTest({
  name: 'zone_reclaim_mode',
  doc: `With vm.zone_reclaim_mode, a full NUMA node is reclaimed before memory is borrowed from another.

    That takes more unmapped page cache than vm.min_unmapped_ratio of the node, or more slab than vm.min_slab_ratio.
    Dirty pages count only with bit 2, mapped ones go only with bit 4, and with both the node swaps. The test fills a
    node, and needs a VM. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.zone_reclaim_mode', 'vm.min_unmapped_ratio', 'vm.min_slab_ratio', 'vm.swappiness'] },
  covers: ['vm.zone_reclaim_mode', 'vm.min_unmapped_ratio', 'vm.min_slab_ratio'],
  // Filling memory takes as long as there is memory.
  timeoutSeconds: 900,

  async run(context) {
    const { mem, machine } = context;
    if (machine.kind !== 'vm') throw new SkipError('it fills a node and counts what is reclaimed, so it needs a VM');
    if ((await memoryNodes(machine)).length < 2) throw new SkipError(ONE_NODE);
    await requireNoMemoryCgroup(machine);
    const { node, cpu } = (await homes(machine)).at(-1)!;
    await machine.stayOn(cpu);
    await setWherePresent(context, {
      swappiness: 60,
      watermark_boost_factor: 0,
      watermark_scale_factor: 10,
      compaction_proactiveness: 0,
      percpu_pagelist_high_fraction: 2 ** 31 - 1,
    });
    const zones = await readZones(machine);
    const [own, others] = [zones.filter((zone) => zone.node === node), zones.filter((zone) => zone.node !== node)];
    const all = { offset: 0n, pages: (sum(own.map(({ managed }) => managed)) * CACHE) / 100n };
    const bytes = all.pages * machine.pageBytes;
    if (sparePages(own) < 4n * all.pages || sparePages(others) < 4n * all.pages)
      throw new SkipError(`needs ${4n * CACHE}% of node ${node}'s size free, there and elsewhere: try more --memory`);
    const disk = await machine.diskFile(bytes);
    if ((await mem.meminfo()).bytes('SwapFree') < bytes) await machine.addSwap(bytes);
    await holdWriteback(context, disk);
    await mem.set('drop_caches', 1);

    const [owner, asker] = [await machine.worker(), await machine.worker()];
    const file = await openFile(machine, owner, disk, bytes);
    await machine.batch([file.write(all), file.sync()]);
    await fillNode(context, node, 0n);

    const ask: Ask = async (mode, unmapped, slab = ALL) => {
      const settings = { min_unmapped_ratio: unmapped, min_slab_ratio: slab, zone_reclaim_mode: mode };
      const [, before] = await machine.batch([emptyBatch(machine, owner), file.cached(all)]);
      const response = await overflow(context, asker, node, settings);
      const dropped = before - (await file.cached(all));
      const details = {
        settings: `zone_reclaim_mode=${mode}, min_unmapped_ratio=${unmapped}, min_slab_ratio=${slab}`,
        cache: `${before} pages on node ${node}, where ${all.pages} are ${CACHE}%`,
        found: `${response.scanned} pages scanned, ${dropped} of the cache dropped, ${response.swapped} swapped, ${response.freed} freed`,
        slab: `${response.slab} objects scanned`,
        'reclaimed in vain': `${response.failed} times`,
      };
      return { ...response, dropped, details };
    };
    if (await hasGenerations(machine)) await checkGenerations(context, ask);
    await checkClean(context, ask);
    await file.write(all);
    await checkDirty(context, ask);
    await file.sync();
    await file.map(all);
    await checkMapped(context, ask);
    await file.drop(all);
    await checkSwap(context, ask);
  },
});
