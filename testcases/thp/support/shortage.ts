// A NUMA node with plenty of free memory, but no huge page's worth in one piece.
import { calc, SkipError, type Step, type Worker } from '../../../lib/index.ts';
import { setWherePresent } from '../../support/conditions.ts';
import { sleepOf } from '../../support/daemons.ts';
import { type Events, eventsBetween, readEvents } from '../../support/events.ts';
import { homes, setPolicy } from '../../support/nodes.ts';
import { sum } from '../../support/numbers.ts';
import { partOf, type Region } from '../../support/regions.ts';
import { nodesWithRoom } from '../../support/room.ts';
import { readZones } from '../../support/zones.ts';
import type { Scene, Thp } from './scene.ts';

/** So many huge pages can be made by compaction. The rest of them keeps the node above its watermarks. */
export const SCATTERED_PAGES = 24n;
/** One small page in so many is kept. */
const PERIOD = 64n;
const FAULTS_PER_REQUEST = 16n;

/** How often kswapd and kcompactd have been set to work. */
export const wakeUps = (events: Events): bigint => events.pageoutrun! + events.compact_daemon_wake!;

export class Shortage {
  readonly #scene: Scene;
  readonly #thp: Thp;
  /** It is held to the node, and keeps every huge page that it gets. */
  readonly worker: Worker;
  #unused: Region;
  /** Waits until the node's kswapd and kcompactd rest. */
  readonly #asleep: () => Promise<void>;

  private constructor(scene: Scene, thp: Thp, unused: Region, asleep: () => Promise<void>) {
    this.#scene = scene;
    this.#thp = thp;
    this.worker = unused.worker;
    this.#unused = unused;
    this.#asleep = asleep;
  }

  static async make(scene: Scene, thp: Thp): Promise<Shortage> {
    const { machine } = scene;
    const { node, cpu } = (await homes(machine))[0]!;
    await machine.stayOn(cpu);
    await setWherePresent(scene, {
      // The reserve that comes with huge pages would take most of the scattered memory.
      min_free_kbytes: thp.bytes / 1024n,
      compaction_proactiveness: 0,
      compact_unevictable_allowed: 1,
      watermark_boost_factor: 0,
      watermark_scale_factor: 10,
      zone_reclaim_mode: 0,
      // Freed pages would linger on their CPU's list, where compaction cannot use them.
      percpu_pagelist_high_fraction: 1_000_000,
    });
    const [bytes, step] = [SCATTERED_PAGES * thp.bytes, PERIOD * machine.pageBytes];
    if ((await nodesWithRoom(machine, [node], 2n * bytes)).length === 0)
      throw new SkipError(`node ${node} has no room for ${2n * SCATTERED_PAGES} huge pages: try more --memory`);
    const worker = await thp.worker();
    if (await machine.exists('/sys/devices/system/node')) await setPolicy(machine, worker, 'MPOL_BIND', [node]);
    // kswapd would make room by swapping the worker's pages out.
    await worker.must('mlockall', 'MCL_FUTURE|MCL_ONFAULT');
    const comb = await thp.map(worker, bytes, 'MADV_NOHUGEPAGE');
    await machine.batch([
      worker.touch(comb.address, bytes),
      worker.repeat(
        bytes / step,
        'munmap',
        calc`i * ${step} + ${comb.address + machine.pageBytes}`,
        step - machine.pageBytes,
      ),
    ]);
    const managed = sum((await readZones(machine)).filter((zone) => zone.node === node).map((zone) => zone.managed));
    const space = (managed / thp.pages + 64n * FAULTS_PER_REQUEST) * thp.bytes;
    const unused = await thp.map(worker, space, 'MADV_HUGEPAGE', { flags: 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_NORESERVE' });
    const [kswapd, kcompactd] = [await sleepOf(machine, `kswapd${node}`), await sleepOf(machine, `kcompactd${node}`)];
    return new Shortage(scene, thp, unused, () => kswapd().then(kcompactd));
  }

  /** Takes every huge page that is free, until the kernel's threads have stopped making any. It leaves defrag at never. */
  async renew(): Promise<void> {
    const { machine } = this.#scene;
    await this.#thp.set({ defrag: 'never' });
    while (this.#unused.bytes >= FAULTS_PER_REQUEST * this.#thp.bytes) {
      const ranges = Array.from({ length: Number(FAULTS_PER_REQUEST) }, (_, at) =>
        this.#thp.range(this.#unused, BigInt(at)),
      );
      this.#unused = partOf(this.#unused, FAULTS_PER_REQUEST * this.#thp.bytes);
      const events = await this.watch(machine.batch(ranges.map(({ address }) => this.worker.touch(address, 1))));
      if (events.thp_fault_alloc! + events.compact_migrate_scanned! + wakeUps(events) === 0n) return;
    }
    throw new SkipError('could not measure: the node does not run out of huge pages');
  }

  /** What comes of a step, up to the end of the work that it gives the kernel's threads. */
  async watch(step: Step<unknown>): Promise<Events> {
    const { machine } = this.#scene;
    const [before] = await machine.batch([readEvents(machine), step]);
    await this.#asleep();
    return eventsBetween(before, await readEvents(machine));
  }
}
