// Two NUMA nodes, and memory whose place is then looked up.
import { type Context, type Needs, SkipError, type Step, text, type Worker } from '../../../lib/index.ts';
import { describeNodes, mbind, type MemoryPolicy, nodesOfPages, setMempolicy } from '../../support/mempolicy.ts';
import { type Home, homes, memoryNodes, ONE_NODE } from '../../support/nodes.ts';
import { fill, numbered } from '../../support/pattern.ts';
import { mapRegion, type Region } from '../../support/regions.ts';
import { sparePages } from '../../support/room.ts';
import { readZones } from '../../support/zones.ts';

export type Scene = Omit<Context, 'options'>;

export const NEEDS_NUMA: Needs = { root: true };
export const PAGES = 24n;
export const DATA = numbered('n');

/** A node with less to spare may rightly send a page elsewhere. */
const ROOM_BYTES = 16n << 20n;

/** Two nodes that each have a CPU and free memory. */
export async function twoHomes({ machine }: Scene): Promise<[Home, Home]> {
  if ((await memoryNodes(machine)).length < 2) throw new SkipError(ONE_NODE);
  const [all, zones] = [await homes(machine), await readZones(machine)];
  if (all.length < 2) throw new SkipError('needs two NUMA nodes that each have a CPU: try --numa 2 --cpus 2');
  const roomy = all.filter(
    ({ node }) => sparePages(zones.filter((zone) => zone.node === node)) * machine.pageBytes >= ROOM_BYTES,
  );
  if (roomy.length < 2) throw new SkipError('needs two NUMA nodes with some free memory: try more --memory');
  return [roomy[0]!, roomy.at(-1)!];
}

export const KINDS = ['private memory', 'shared anonymous memory', 'a file in RAM'] as const;

/** Maps untouched small pages. */
export async function mapPages(
  { machine }: Scene,
  worker: Worker,
  kind: (typeof KINDS)[number] = 'private memory',
  fd?: bigint,
): Promise<Region> {
  const bytes = PAGES * machine.pageBytes;
  if (kind === 'a file in RAM') {
    fd ??= await worker.must('memfd_create', text('pages'), 0);
    await worker.must('ftruncate', fd, bytes);
  }
  const flags = {
    'private memory': undefined,
    'shared anonymous memory': 'MAP_SHARED|MAP_ANONYMOUS',
    'a file in RAM': 'MAP_SHARED',
  }[kind];
  const region = await mapRegion(machine, worker, bytes, { flags, fd });
  // A kernel without transparent huge pages refuses the advice, and needs none.
  await worker.call('madvise', region.address, bytes, 'MADV_NOHUGEPAGE');
  return region;
}

export const placesOf = ({ machine }: Scene, region: Region): Step<number[]> =>
  nodesOfPages(machine, region.worker, region);

/** Writes to each page, and tells where they are then. */
export const use = (scene: Scene, region: Region): Step<number[]> =>
  scene.machine.batch([fill(region, DATA), placesOf(scene, region)]).map(([, places]) => places);

export const useNew = async (scene: Scene, worker: Worker): Promise<number[]> =>
  use(scene, await mapPages(scene, worker));

/** Checks that pages are spread over these nodes in equal shares. A node may be named more than once. */
export function checkOn({ check }: Scene, name: string, places: readonly number[], ...nodes: number[]): boolean {
  const expected = describeNodes(places.map((_, at) => nodes[at % nodes.length]!));
  return check.that(name, describeNodes(places) === expected, { expected, found: describeNodes(places) });
}

/** Gives a policy to a whole worker or to a region. A refusal is a failed check, and gives false. */
export async function apply(
  { machine, check }: Scene,
  title: string,
  target: Worker | Region,
  policy: MemoryPolicy,
): Promise<boolean> {
  const { error } = await ('worker' in target
    ? mbind(machine, target.worker, target, policy)
    : setMempolicy(machine, target, policy));
  if (error === 'EPERM' || error === 'ENOSYS') throw new SkipError(`memory policies are not allowed here: ${error}`);
  return !error || check.equal(`${title} must be taken`, error, undefined);
}
