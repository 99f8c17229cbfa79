import { type Context, defineTest, type Machine, SkipError, type Step } from '../../lib/index.ts';
import { fillNode } from '../support/ballast.ts';
import { processIds } from '../support/bystanders.ts';
import { setWherePresent, withoutNodeReclaim } from '../support/conditions.ts';
import { homes } from '../support/nodes.ts';
import { sum } from '../support/numbers.ts';
import { readZones } from '../support/zones.ts';
import { clock, PATIENCE_MS, settle, waitFor } from './support/flusher.ts';
import { blockPages, type Comb, fragmentationScore, makeComb, prepareCompaction } from './support/fragments.ts';
import { parseVmstat } from './support/thresholds.ts';

const TUNABLE = 'compaction_proactiveness';
/** At 100, the daemon steps in above a score of 15. The scene has to be clear of that. */
const LEAST_SCORE = 20n;
/** Two of the daemon's looks at the score, which are 500 ms apart. */
const SILENCE_MS = 1100;
const REWRITES = 3;
/** After a fruitless attempt, however long ago, the daemon lets 64 looks pass. From Linux 5.15 a write ends that. */
const BACK_OFF_MS = 64 * 500;

/** Counts how often a node's daemon has gone to sleep, and how often reclaim has called for a daemon. */
async function watchDaemon(machine: Machine, node: number): Promise<() => Step<[bigint, bigint]>> {
  const pids = await processIds(machine);
  const names = await machine.batch(pids.map((pid) => machine.tryRead(`/proc/${pid}/comm`)));
  const pid = pids[names.findIndex(({ data }) => data.toString() === `kcompactd${node}\n`)];
  if (pid === undefined) throw new SkipError(`cannot find the thread kcompactd${node}`);
  return () =>
    machine
      .batch([machine.number(`/proc/${pid}/status`, 'voluntary_ctxt_switches:'), machine.read('/proc/vmstat')])
      .map(([sleeps, vmstat]) => [sleeps, parseVmstat(vmstat)('compact_daemon_wake')]);
}

/** Leaves a node with free memory of which a good part lies in fragments. */
async function fragment(context: Context, node: number): Promise<{ comb: Comb; score: () => Step<bigint> }> {
  const { machine } = context;
  const zones = (await readZones(machine)).filter((zone) => zone.node === node);
  const block = blockPages(machine.pageBytes);
  // The watermarks keep whole blocks free, and the comb has to be no less than those.
  const blocks = sum(zones.map(({ high }) => high)) / block + 6n;
  await fillNode(context, node, (2n * blocks + 1n) * block * machine.pageBytes);
  const comb = await makeComb(context, { node, blocks });
  const score = (): Step<bigint> =>
    machine.read('/proc/buddyinfo').map((text) => fragmentationScore(text, zones, block));
  return { comb, score };
}

export default defineTest({
  name: 'compaction_proactiveness',
  doc: `The higher vm.compaction_proactiveness is, the less fragmentation sets off compaction in the background.

    The test fills a node and leaves its free memory in fragments. At 0 the daemon does not even wake, at 1 it leaves
    them, and at 100 it joins them. It needs a VM, where nobody else asks for large blocks.
    See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: {
    tunables: [`vm.${TUNABLE}`, 'vm.compact_memory', 'vm.stat_refresh'],
    files: ['/proc/self/pagemap', '/proc/buddyinfo'],
  },
  covers: [`vm.${TUNABLE}`],
  // Filling memory takes as long as there is memory.
  timeoutSeconds: 900,
  typicalSeconds: 1.4,

  async run(context) {
    const { mem, machine, check } = context;
    if (machine.kind !== 'vm') throw new SkipError('it fills a node and watches its compaction, so it needs a VM');
    await prepareCompaction(context);
    await withoutNodeReclaim(context);
    await setWherePresent(context, { watermark_boost_factor: 0, watermark_scale_factor: 10 });
    const { node } = (await homes(machine)).at(-1)!;
    const daemon = await watchDaemon(machine, node);
    await settle(context);
    const [start, [slept, called]] = await machine.batch([clock(machine), daemon()]);

    const { comb, score } = await fragment(context, node);
    const [change, first] = [await comb.watch(), await score()];
    for (let write = 0; write < REWRITES; write++) await mem.set(TUNABLE, 0).then(() => settle(context));
    await machine.sleep(Math.max(start + SILENCE_MS - (await clock(machine)), 0));
    const [sleeps, calls] = await daemon();
    if (calls > called) throw new SkipError('could not measure: reclaim called for compaction meanwhile');
    // One more look may have been planned already. Older kernels go on looking.
    if (machine.atLeast('5.15'))
      check.within(`${TUNABLE}=0 must let the daemon sleep`, sleeps - slept, 0n, 1n, {
        unit: `times that kcompactd${node} woke, in ${SILENCE_MS} ms or more and with ${REWRITES} writes of 0`,
      });

    const details = { layout: comb.layout, score: `${first} on node ${node}` };
    check.equal(`${TUNABLE}=0 must move no page`, (await change()).moved, 0n, details);
    await mem.set(TUNABLE, 1);
    await settle(context);
    check.equal(`${TUNABLE}=1 must bear with any fragmentation`, (await change()).moved, 0n, details);

    const name = `${TUNABLE}=100 must set off compaction`;
    if (first < LEAST_SCORE) return check.skip(name, `could not measure: the score rose only to ${first}`);
    await mem.set(TUNABLE, 100);
    // How far the score then falls depends on what else lies in those blocks, which may never move.
    const hasFallen = score().map((now) => now <= (first * 3n) / 4n);
    let end = await waitFor(machine, hasFallen, PATIENCE_MS);
    if (end === undefined && !machine.atLeast('5.15') && (await change()).moved === 0n)
      end = await waitFor(machine, hasFallen, BACK_OFF_MS);
    const { moved, blocks } = await change();
    check.that(name, end !== undefined || moved > 0n, {
      ...details,
      comb: `${moved} pages moved, from ${blocks[0]} blocks into ${blocks[1]}`,
      found: `a score of ${await score()}`,
    });
  },
});
