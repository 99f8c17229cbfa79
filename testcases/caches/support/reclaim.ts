import type { Cgroup, Machine } from '../../../lib/index.ts';
import { max } from '../../support/numbers.ts';

/** Has so many pages of a cgroup reclaimed. Lowering either of these limits does that at once, and kills nobody. */
export async function shrink(machine: Machine, { path, version }: Cgroup, pages: bigint): Promise<void> {
  const [usage, limit, none] = version === 2 ? ['current', 'high', 'max'] : ['usage_in_bytes', 'limit_in_bytes', '-1'];
  const used = await machine.number(`${path}/memory.${usage}`);
  const file = `${path}/memory.${limit}`;
  const target = max(used - pages * machine.pageBytes, 0n);
  await machine.batch([machine.tryWrite(file, `${target}`), machine.write(file, none)]);
}
