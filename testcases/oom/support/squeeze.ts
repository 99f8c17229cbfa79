// Makes a VM of any size run out of memory as soon as a small one, by moving its watermarks up to what is free.
import type { Context } from '../../../lib/index.ts';
import { fillMovable } from '../../support/ballast.ts';
import { setWherePresent } from '../../support/conditions.ts';
import { holdLifeline } from '../../support/lifeline.ts';
import { homes, memoryNodes } from '../../support/nodes.ts';
import { max, min, sum } from '../../support/numbers.ts';
import { isMovable, sparePages } from '../../support/room.ts';
import { readZones, type Zone } from '../../support/zones.ts';

const ROOM_BYTES = 40n * 2n ** 20n;
/**
 * The node of the hogs' CPU stays this far above its reserve. Far below it, the kernel holds back their reclaim until
 * kswapd has helped, on whichever node they ask, and that can be never.
 */
const HOME_BYTES = 8n * 2n ** 20n;
/**
 * Processes can go on into free CMA and movable pages when the kernel has none left for itself. With this many times as
 * much room, three quarters of all that a process can take still leave the kernel some.
 */
const ROOM_PER_SPECIAL_PAGE = 3n;

/** The largest reserve that leaves this many pages in the zones. It is shared by size, among `total` pages. */
export function reserveLeaving(
  zones: readonly Pick<Zone, 'managed' | 'free' | 'protection'>[],
  roomPages: bigint,
  total = sum(zones.map(({ managed }) => managed)),
): bigint {
  const roomWith = (reserve: bigint): bigint =>
    sum(
      zones
        .map(({ managed, free, protection }) => free - (protection.at(-1) ?? 0n) - (reserve * managed) / total)
        .filter((pages) => pages > 0n),
    );
  let [low, high] = [0n, total];
  while (high - low > 1n) {
    const middle = (low + high) / 2n;
    if (roomWith(middle) >= roomPages) low = middle;
    else high = middle;
  }
  return low;
}

/**
 * Leaves a VM's processes about 40 MiB for the rest of the test, on one node or in all, and in zones that the kernel
 * can use too. A live machine keeps its memory, and is only made ready to run out of it.
 */
export async function squeeze(scene: Pick<Context, 'mem' | 'machine'>, node?: number): Promise<void> {
  const { mem, machine } = scene;
  if (machine.kind !== 'vm') return holdLifeline(scene);
  // Both the per-CPU free lists and the boost grow with the watermarks, and would swallow the room.
  await setWherePresent(scene, { percpu_pagelist_high_fraction: 2 ** 30, watermark_boost_factor: 0 });
  await fillMovable(scene, node);

  const zones = await readZones(machine);
  const reserve = ((await mem.get_sys_tune('min_free_kbytes')) * 1024n) / machine.pageBytes;
  const ordinary = zones.filter((zone) => !isMovable(zone));
  // Since Linux 6.5 the ordinary zones keep all of the reserve, each rounding its share down.
  const sharing = sum(ordinary.map(({ min }) => min + 1n)) >= reserve ? ordinary : zones;
  const special = sparePages(zones.filter(isMovable)) + sum(zones.map(({ freeCma }) => freeCma));
  const nodes = node === undefined ? await memoryNodes(machine) : [node];
  const onNodes = ordinary.filter((zone) => nodes.includes(zone.node) && zone.managed > 0n);
  const leaving = (some: Zone[], pages: bigint): bigint =>
    reserveLeaving(
      (some.length > 0 ? some : ordinary).map((zone) => ({ ...zone, free: zone.free - zone.freeCma })),
      pages,
      sum(sharing.map(({ managed }) => managed)),
    );
  const home = (await homes(machine)).find(({ cpu }) => cpu === machine.cpus[0])?.node;
  const wanted = min(
    leaving(onNodes, max(ROOM_BYTES / machine.pageBytes, node === undefined ? ROOM_PER_SPECIAL_PAGE * special : 0n)),
    leaving(
      ordinary.filter((zone) => zone.node === home),
      HOME_BYTES / machine.pageBytes,
    ),
  );
  if (wanted > reserve) await mem.set_sys_tune('min_free_kbytes', (wanted * machine.pageBytes) / 1024n);
}
