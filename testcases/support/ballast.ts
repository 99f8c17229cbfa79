// Memory that only has to be full. It is locked, so that no time goes into swapping it, and is filled just once.
import { type Context, type Machine, SkipError, type Step, type Worker, WorkerDiedError } from '../../lib/index.ts';
import { logOfKills } from './hog.ts';
import { setPolicy, usableZones } from './nodes.ts';
import { parseConfinement } from './oom-log.ts';
import { isMovable, roomPages, sparePages } from './room.ts';
import { readZones, type Zone } from './zones.ts';

/** Smaller pieces are not worth a request. */
const LEAST_BYTES = 2n ** 20n;
const MOST_PIECES = 64;
/** When another program of a live machine needs memory, the OOM killer rightly takes the ballast. */
const LIVES = 4;

function take(machine: Machine, ballast: Worker, bytes: bigint): Step<unknown> {
  const flags = 'MAP_PRIVATE|MAP_ANONYMOUS';
  const mapping = ballast.must('mmap', 0, bytes, 'PROT_READ|PROT_WRITE', flags, -1, 0);
  // Huge pages, where there are any, save most of the page faults.
  const advice = ballast.call('madvise', mapping, bytes, 'MADV_HUGEPAGE');
  return machine.batch([mapping, advice, ballast.must('mlock', mapping, bytes)]);
}

/** Returns only where other programs may have been the death of a ballast. */
async function explainDeath(machine: Machine, error: unknown): Promise<void> {
  if (!(error instanceof WorkerDiedError)) throw error;
  const confinement = parseConfinement(await logOfKills(machine, 0, true));
  if (confinement) throw new SkipError(confinement);
  if (machine.kind === 'vm') throw error;
}

/**
 * Fills a VM's movable zones, except on one node, with memory that the OOM killer leaves alone. What is then left can hold
 * the kernel's own allocations too, so that a process and the kernel run out together.
 */
export async function fillMovable({ mem, machine }: Pick<Context, 'mem' | 'machine'>, except?: number): Promise<void> {
  const spareIn = (zone: Zone): bigint => sparePages([zone]) * machine.pageBytes;
  const zones = (await usableZones(machine)).filter(
    (zone) => isMovable(zone) && zone.node !== except && spareIn(zone) >= LEAST_BYTES,
  );
  for (const zone of zones) {
    const ballast = await machine.worker();
    if (await machine.exists('/sys/devices/system/node'))
      await setPolicy(machine, ballast, 'MPOL_PREFERRED', [zone.node]);
    // The machine may be in mode 2.
    const filling = mem.under({ overcommit_memory: 1 }, [take(machine, ballast, spareIn(zone))]);
    await filling.catch((error: unknown) => explainDeath(machine, error));
    await machine.write(`/proc/${ballast.pid}/oom_score_adj`, '-1000');
  }
}

/** Fills a VM's node until about `leaveBytes` can be had there without reclaim. Its lower zones fill last. */
export async function fillNode(
  { mem, machine }: Pick<Context, 'mem' | 'machine'>,
  node: number,
  leaveBytes: bigint,
): Promise<void> {
  const ballast = await machine.worker();
  if (await machine.exists('/sys/devices/system/node')) await setPolicy(machine, ballast, 'MPOL_PREFERRED', [node]);
  for (let piece = 0; piece < MOST_PIECES; piece++) {
    const zones = (await readZones(machine)).filter((zone) => zone.node === node);
    const excess = sparePages(zones) * machine.pageBytes - leaveBytes;
    if (excess < LEAST_BYTES) return;
    // Page tables need their part of it.
    const filling = mem.under({ overcommit_memory: 1 }, [take(machine, ballast, (excess * 63n) / 64n)]);
    await filling.catch((error: unknown) => explainDeath(machine, error));
  }
}

/** Grows the ballast until about `leaveBytes` are left for others, and gives what is left. */
export type Fill = (leaveBytes: bigint) => Promise<bigint>;

export async function startBallast({ machine }: Context): Promise<Fill> {
  let [ballast, lives] = [await machine.worker(), LIVES];

  async function replace(error: unknown): Promise<void> {
    await explainDeath(machine, error);
    if (--lives === 0) throw new SkipError(`could not measure: other programs took the test's memory ${LIVES} times`);
    ballast = await machine.worker();
  }

  return async (leaveBytes) => {
    for (let piece = 0; ; piece++) {
      const room = roomPages(await readZones(machine)) * machine.pageBytes;
      if (room - leaveBytes < LEAST_BYTES || piece === MOST_PIECES) return room;
      // The room is an estimate, and page tables need their part of it.
      await take(machine, ballast, ((room - leaveBytes) * 7n) / 8n).then(undefined, replace);
    }
  };
}
