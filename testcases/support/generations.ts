import type { Machine } from '../../lib/index.ts';

export const GENERATIONS = '/sys/kernel/mm/lru_gen/enabled';

/** Whether reclaim goes by the multi-generational LRU. */
export async function hasGenerations(machine: Machine): Promise<boolean> {
  const { data } = await machine.tryRead(GENERATIONS);
  return (Number(data.toString()) & 1) === 1;
}
