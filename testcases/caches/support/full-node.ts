// A NUMA node that is full, while another has room: the state in which vm.zone_reclaim_mode has its say.
import { type Context, output, type Settings, SkipError, type Step, type Worker } from '../../../lib/index.ts';
import { mapSmallPages, RECLAIMED } from '../../support/conditions.ts';
import { eventsBetween, readEvents } from '../../support/events.ts';
import { max, sum } from '../../support/numbers.ts';
import { readZones } from '../../support/zones.ts';

/** Each may cost a scan of all that the node holds. */
const DEMAND_PAGES = 4n;
const MOST_TRIES = 10;

/** What the kernel did about a few pages that the node had no room for. */
export interface Response {
  /** Pages that reclaim looked at, objects of the slab that it looked at, and pages that it wrote to swap. */
  scanned: bigint;
  slab: bigint;
  swapped: bigint;
  /** Pages of anybody's that it freed. */
  freed: bigint;
  /** How often the node was reclaimed in vain. */
  failed: bigint;
}

export function hasReclaimed({ scanned, slab, failed }: Response): boolean {
  return scanned + slab + failed > 0n;
}

function nodeOf({ machine }: Context, worker: Worker, address: bigint): Step<number> {
  return worker
    .call('get_mempolicy', output(4), 0, 0, address, 'MPOL_F_NODE|MPOL_F_ADDR')
    .map(({ data }) => machine.readInts(data)[0]!);
}

/** Has a worker that runs on the node use it up, and then ask for more under the settings. */
export async function overflow(context: Context, worker: Worker, node: number, settings: Settings): Promise<Response> {
  const { mem, machine } = context;
  const page = machine.pageBytes;
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const zones = (await readZones(machine)).filter((zone) => zone.node === node);
    const left = zones.map(({ free, listed, low, protection, slack }) =>
      max(free + listed + slack - low - max(0n, ...protection), 0n),
    );
    const [filling, demand] = [sum(left) * page, DEMAND_PAGES * page];
    const address = await mapSmallPages(worker, filling + demand);
    const [, before, , , after, where] = await mem.under({}, [
      worker.touch(address, filling),
      // From the write on, the helper's own allocations can set off reclaim too.
      readEvents(machine),
      machine.batch(Object.entries(settings).map(([name, value]) => mem.set(name, value))),
      machine.batch([worker.touch(address + filling, demand), mem.set('zone_reclaim_mode', 0)]),
      readEvents(machine),
      nodeOf(context, worker, address + filling + demand - page),
    ]);
    const events = eventsBetween(before, after);
    const rise = (item: string): bigint => events[item] ?? 0n;
    if (rise('pageoutrun') > 0n) throw new SkipError(RECLAIMED);
    const response = {
      scanned: rise('pgscan_direct'),
      slab: rise('slabs_scanned'),
      swapped: rise('pswpout') + rise('zswpout'),
      freed: rise('pgsteal_direct'),
      failed: rise('zone_reclaim_failed'),
    };
    // Either shows that the node was full.
    if (hasReclaimed(response) || where !== node) return response;
  }
  throw new SkipError(`could not measure: node ${node} still had room after it was filled ${MOST_TRIES} times`);
}
