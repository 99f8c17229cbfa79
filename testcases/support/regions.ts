// Parts of a worker's address space, and what the kernel says about them.
import {
  calc,
  type Checks,
  formatBytes,
  type Machine,
  type MapOptions,
  output,
  SkipError,
  type Step,
  type Worker,
} from '../../lib/index.ts';
import { damageIn, type Extent, type Pattern } from './pattern.ts';

export interface Region {
  worker: Worker;
  address: bigint;
  bytes: bigint;
}

export const partOf = (region: Region, offset: bigint, bytes = region.bytes - offset): Region => ({
  worker: region.worker,
  address: region.address + offset,
  bytes,
});

/** Maps untouched memory at a multiple of `alignment`, with inaccessible neighbours that it cannot be joined with. */
export async function mapRegion(
  machine: Machine,
  worker: Worker,
  bytes: bigint,
  options: MapOptions & { alignment?: bigint } = {},
): Promise<Region> {
  const { alignment = machine.pageBytes, flags = 'MAP_PRIVATE|MAP_ANONYMOUS' } = options;
  const space = worker.mmap(bytes + alignment + machine.pageBytes, { prot: 'PROT_NONE' });
  const address = calc`${space} / ${alignment} + 1 * ${alignment}`;
  const outcomes = await machine.batch([
    space,
    worker.mmap(bytes, { ...options, address, flags: `${flags}|MAP_FIXED` }),
  ]);
  const error = outcomes[0].error ?? outcomes[1].error;
  if (error) throw new SkipError(`cannot map ${formatBytes(bytes)}: ${error}`);
  return { worker, address: outcomes[1].value, bytes };
}

export const advise = ({ worker, address, bytes }: Region, advice: string | number): Step<unknown> =>
  worker.must('madvise', address, bytes, advice);

export const unmap = ({ worker, address, bytes }: Region): Step<unknown> => worker.must('munmap', address, bytes);

/** The figures of the mappings that start in a region, added up from the text of /proc/PID/smaps. kB become bytes. */
export function parseSmaps(smaps: string, { address, bytes }: Omit<Region, 'worker'>): Record<string, bigint> {
  const figures: Record<string, bigint> = {};
  for (const mapping of smaps.split(/^(?=[0-9a-f]+-)/m).filter(Boolean)) {
    const start = BigInt(`0x${mapping.slice(0, mapping.indexOf('-'))}`);
    if (start < address || start >= address + bytes) continue;
    for (const [, name = '', number = '', unit] of mapping.matchAll(/^(\w+):\s+(\d+)( kB)?$/gm))
      figures[name] = (figures[name] ?? 0n) + BigInt(number) * (unit ? 1024n : 1n);
  }
  return figures;
}

export function smapsOf(region: Region): Step<Record<string, bigint>> {
  return region.worker.read('/proc/self/smaps').map((smaps) => parseSmaps(smaps, region));
}

/** How much of a region is in RAM. For shared memory, that is so whether the worker has touched it or not. */
export function residentBytes({ pageBytes }: Machine, { worker, address, bytes }: Region): Step<bigint> {
  const asked = worker.call('mincore', address, bytes, output(Number((bytes + pageBytes - 1n) / pageBytes)));
  return asked.map(({ data }) => BigInt(data.filter((page) => page & 1).length) * pageBytes);
}

/** Checks that each part of memory holds its pattern. */
export async function checkIntact(
  { machine, check }: { machine: Machine; check: Checks },
  name: string,
  ...parts: (readonly [Extent, Pattern])[]
): Promise<void> {
  const damage = (await machine.batch(parts.map((part) => damageIn(...part)))).filter(Boolean);
  check.that(name, damage.length === 0, { found: damage.join('; ') || undefined });
}

/** Has a forked child of the worker take these steps, and waits for its end. */
export function inChild<T>(machine: Machine, worker: Worker, steps: Step<T>): Step<T> {
  const forked = worker.descend().map(({ error }) => {
    if (error) throw new SkipError(`cannot fork: ${error}`);
  });
  return machine.batch([forked, steps, worker.call('exit_group', 0)]).map(([, result]) => result);
}
