import type { Cgroup, Machine, Step } from '../../../lib/index.ts';
import { max, sum } from '../../support/numbers.ts';

export const GENERATIONS = '/sys/kernel/mm/lru_gen/enabled';

/** Whether reclaim goes by the multi-generational LRU. */
export async function hasGenerations(machine: Machine): Promise<boolean> {
  const { data } = await machine.tryRead(GENERATIONS);
  return (Number(data.toString()) & 1) === 1;
}

/** Has so many pages of a cgroup reclaimed. Lowering either of these limits does that at once, and kills nobody. */
export async function shrink(machine: Machine, { path, version }: Cgroup, pages: bigint): Promise<void> {
  const [usage, limit, none] = version === 2 ? ['current', 'high', 'max'] : ['usage_in_bytes', 'limit_in_bytes', '-1'];
  const used = await machine.number(`${path}/memory.${usage}`);
  const file = `${path}/memory.${limit}`;
  const target = max(used - pages * machine.pageBytes, 0n);
  await machine.batch([machine.tryWrite(file, `${target}`), machine.write(file, none)]);
}

/** How often a zone ran short and was reclaimed. Linux 7.3 counts a cgroup's scanning with the machine's, but not here. */
export function shortages(machine: Machine): Step<bigint> {
  const counts = (vmstat: string): bigint[] =>
    [...vmstat.matchAll(/^(?:pageoutrun|allocstall\w*) (\d+)/gm)].map(([, times]) => BigInt(times!));
  return machine.tryRead('/proc/vmstat').map(({ data }) => sum(counts(data.toString())));
}
