// Mergeable memory on chosen NUMA nodes.
import { formatBytes, SkipError, type Worker } from '../../../lib/index.ts';
import { mbind, MPOL } from '../../support/mempolicy.ts';
import { memoryNodes, ONE_NODE } from '../../support/nodes.ts';
import { fill, type Pattern } from '../../support/pattern.ts';
import { advise, mapRegion, type Region } from '../../support/regions.ts';
import { nodesWithRoom } from '../../support/room.ts';
import type { Scene } from './scene.ts';

/** The nodes, two at the least, that have room for so many pages. */
export async function nodesFor({ machine }: Scene, pages: bigint): Promise<number[]> {
  const [all, bytes] = [await memoryNodes(machine), pages * machine.pageBytes];
  if (all.length < 2) throw new SkipError(ONE_NODE);
  const nodes = await nodesWithRoom(machine, all, bytes + bytes / 16n);
  if (nodes.length < 2) throw new SkipError(`needs two NUMA nodes with ${formatBytes(bytes)} each: try more --memory`);
  return nodes;
}

export async function mergeableOn(
  { machine }: Scene,
  worker: Worker,
  node: number,
  pages: bigint,
  pattern: Pattern,
): Promise<Region> {
  const region = await mapRegion(machine, worker, pages * machine.pageBytes);
  const { error } = await mbind(machine, worker, region, [MPOL.BIND, [node]]);
  if (error) throw new SkipError(`cannot bind memory to node ${node}: ${error}`);
  await machine.batch([advise(region, 'MADV_MERGEABLE'), fill(region, pattern)]);
  return region;
}
