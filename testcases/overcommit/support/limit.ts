// Checks on the CommitLimit that /proc/meminfo shows, and the machines on which its formula has more terms.
import { formatBytes, type Meminfo, SkipError, type Step } from '../../../lib/index.ts';
import { commitLimitBytes } from './accounting.ts';
import { exact, limitFormula, memoryOf } from './figures.ts';
import type { Steps } from './requests.ts';
import { put, type Rig } from './rig.ts';

const SWAP_PAGES = 1001n;
const POOL_PAGES = 2n;

/** Runs steps that move CommitLimit. They run in mode 1, where no limit can starve anyone. */
export async function harmlessly<T>(rig: Rig, step: Step<T>, more: Steps = []): Promise<T> {
  const opening = rig.machine.batch([put(rig, 'overcommit_memory', 1), ...rig.arrange, ...more]);
  return (await rig.mem.under({}, [opening, step]))[1];
}

export function checkLimit({ machine, check }: Rig, name: string, meminfo: Meminfo, ratio: bigint, kbytes = 0n): void {
  const memory = memoryOf(machine, meminfo);
  const [found, expected] = [meminfo.bytes('CommitLimit'), commitLimitBytes(memory, ratio, kbytes)];
  const sum = kbytes
    ? `${kbytes} kB in whole pages + ${formatBytes(memory.swapBytes)} swap`
    : limitFormula(memory, ratio);
  check.that(name, found === expected, { expected: `${exact(expected)} = ${sum}`, found: exact(found) });
}

/** The rig on a machine that has swap: more of it in a VM, and elsewhere its own if it has any. */
async function withSwap(rig: Rig): Promise<Rig> {
  const { mem, machine, memory } = rig;
  if (machine.kind !== 'vm' && memory.swapBytes > 0n) return rig;
  await machine.addSwap(SWAP_PAGES * machine.pageBytes);
  return { ...rig, memory: memoryOf(machine, await mem.meminfo()) };
}

/** The rig on a machine that has huge pages: its own, or a few that last for one request at a time. */
export async function withPool(rig: Rig): Promise<Rig> {
  const { mem, machine } = rig;
  if (rig.memory.hugetlbBytes > 0n) return rig;
  const now = await mem.meminfo();
  if (!now.has('Hugepagesize')) throw new SkipError('the kernel has no huge pages (CONFIG_HUGETLB_PAGE)');
  const pool = `${POOL_PAGES} huge pages of ${formatBytes(now.bytes('Hugepagesize'))}`;
  if (4n * POOL_PAGES * now.bytes('Hugepagesize') > now.bytes('MemFree'))
    throw new SkipError(`${pool} are too much for ${formatBytes(now.bytes('MemFree'))} of free memory`);
  const arrange = [mem.trySet('nr_hugepages', POOL_PAGES)];
  const memory = memoryOf(machine, await harmlessly(rig, mem.meminfo(), arrange));
  if (memory.hugetlbBytes === 0n) throw new SkipError(`the kernel found no room for ${pool}`);
  return { ...rig, memory, arrange };
}

/** Runs checks on the machine as it is, then with swap, then with a huge page pool too. `when` words the case. */
export async function inEachShape(rig: Rig, checks: (rig: Rig, when: string) => Promise<void>): Promise<void> {
  await checks(rig, '');
  for (const [when, arrange] of [
    [' with swap', withSwap],
    [' with a huge page pool', withPool],
  ] as const) {
    try {
      rig = await arrange(rig);
    } catch (error) {
      if (!(error instanceof SkipError)) throw error;
      rig.check.skip(`the same must hold${when}`, error.message);
      continue;
    }
    await checks(rig, when);
  }
}
