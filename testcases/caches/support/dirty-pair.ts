// The checks that the two pairs of dirty settings share. Each setting lasts for one request.
import { type Context, formatBytes, type Settings, SkipError, type Step } from '../../../lib/index.ts';
import { openFile } from './disk.ts';
import { availablePages, bytesThreshold, parseVmstat, ratioThreshold, reservedPages } from './thresholds.ts';

export interface Pair {
  ratio: string;
  bytes: string;
  /** The line of /proc/vmstat that shows the result. */
  item: string;
  /** That result in words. */
  threshold: string;
  /** Keeps the other pair out of the way. */
  beside: Settings;
}

type Write = [name: string, value: bigint];

const MiB = 2n ** 20n;
const CACHE_BYTES = 2n * MiB;
const READINGS = 5;
/** Both ends with their neighbours, and both sides of the 5% and the 50% at which old kernels drew lines of their own. */
const RATIOS = [0n, 1n, 2n, 4n, 5n, 37n, 51n, 99n, 100n];
/** The kernel's arithmetic holds thresholds of 32 bits. */
const MOST_PAGES = 2n ** 32n - 1n;

function describe(settings: Settings): string {
  return Object.entries(settings)
    .map(([name, value]) => `${name}=${value as bigint}`)
    .join(', then ');
}

export async function checkClearing({ mem, machine, check }: Context, { ratio, bytes }: Pair): Promise<void> {
  async function expect(promise: string, writes: Write[], expected: Record<string, bigint>): Promise<void> {
    const steps = machine.batch(writes.map(([name, value]) => mem.trySet(name, value)));
    const names = Object.keys(expected);
    const [, found] = await mem.under({}, [steps, machine.batch(names.map((name) => mem.get(name)))]);
    check.equal(promise, found.map(BigInt), Object.values(expected), {
      written: writes.map(([name, value]) => `${name}=${value}`).join(', then '),
      read: names.join(', '),
    });
  }
  const [percent, size] = [30n, 256n * MiB];
  const share: Write = [ratio, percent];
  const amount: Write = [bytes, size];
  await expect(`writing ${bytes} must clear ${ratio}`, [share, amount], { [ratio]: 0n, [bytes]: size });
  await expect(`writing ${ratio} must clear ${bytes}`, [amount, share], { [ratio]: percent, [bytes]: 0n });
  await expect(`a refused write to ${bytes} must leave ${ratio} alone`, [share, [bytes, 0n]], { [ratio]: percent });
  await expect(`a refused write to ${ratio} must leave ${bytes} alone`, [amount, [ratio, 101n]], { [bytes]: size });
  const own = (await mem.get_sys_tune(ratio)) || percent;
  await expect(`writing the former ${ratio} again must clear ${bytes}`, [amount, [ratio, own]], { [bytes]: 0n });
}

/** Reads /proc/vmstat under settings that the kernel may mishandle: the threshold shows whether it did. */
async function readUnder({ mem, machine }: Context, settings: Settings, times = 1): Promise<string[]> {
  // dirty_ratio reads 0 while dirty_bytes is in force, and the kernel ignores a write that changes nothing.
  const writes = Object.entries(settings).flatMap(([name, value]) =>
    (value === 0n ? [1n, 0n] : [value]).map((each) => mem.trySet(name, each)),
  );
  const reads = Array.from({ length: times }, (): Step<string> => machine.read('/proc/vmstat'));
  const [, readings] = await mem.under({}, [machine.batch(writes), machine.batch(reads)]);
  return readings;
}

export async function checkExactly(
  context: Context,
  promise: string,
  settings: Settings,
  item: string,
  pages: bigint,
): Promise<void> {
  const [vmstat] = await readUnder(context, settings);
  context.check.equal(promise, parseVmstat(vmstat!)(item), pages, {
    unit: `pages of ${formatBytes(context.machine.pageBytes)}, as ${item} in /proc/vmstat`,
    settings: describe(settings),
  });
}

export async function checkBytes(context: Context, pair: Pair): Promise<void> {
  const { pageBytes } = context.machine;
  const amounts = { 'two pages': 2n * pageBytes, 'part of a page': 40n * MiB + 1n, 'more than 4 GiB': 5120n * MiB };
  for (const [what, bytes] of Object.entries(amounts)) {
    const promise = `the ${pair.threshold} must follow ${pair.bytes}, with ${what}`;
    const settings = { ...pair.beside, [pair.bytes]: bytes };
    await checkExactly(context, promise, settings, pair.item, bytesThreshold(bytes, pageBytes));
  }
}

/** An amount beyond the kernel's arithmetic may be refused or cut down. It must not wrap round to a small one. */
export async function checkVast({ mem, machine, check }: Context, pair: Pair): Promise<void> {
  const page = machine.pageBytes;
  const former = 256n * MiB;
  for (const [what, bytes] of Object.entries({
    '2^32 - 1 pages': MOST_PAGES * page,
    '2^32 pages': (MOST_PAGES + 1n) * page,
    '2^63 bytes': 2n ** 63n,
    '2^64 - 1 bytes': 2n ** 64n - 1n,
  })) {
    const [, { error }, kept, vmstat] = await mem.under(pair.beside, [
      mem.trySet(pair.bytes, former),
      mem.trySet(pair.bytes, bytes),
      mem.get(pair.bytes),
      machine.read('/proc/vmstat'),
    ]);
    const found = parseVmstat(vmstat)(pair.item);
    // The background threshold is halved where it reaches the other.
    const least = (MOST_PAGES * 4096n) / page / 2n;
    check.that(
      `${pair.bytes} of ${what} must give a vast threshold, or be refused and change nothing`,
      error ? BigInt(kept) === former && found === former / page : found >= least,
      {
        written: `${pair.bytes}=${former}, then ${bytes}, which was ${error ? `refused with ${error}` : 'accepted'}`,
        found: `${pair.bytes}=${kept}, and ${pair.item} is ${found} pages`,
      },
    );
  }
}

async function checkRatio(context: Context, pair: Pair, ratio: bigint, name?: string): Promise<void> {
  const { machine, check } = context;
  const settings = { ...pair.beside, [pair.ratio]: ratio };
  const reserved = reservedPages(await machine.read('/proc/zoneinfo'), machine.atLeast('5.0'));
  const readings = (await readUnder(context, settings, READINGS)).map(parseVmstat).map((vmstat) => {
    const [free, file] = [vmstat('nr_free_pages'), vmstat('nr_active_file') + vmstat('nr_inactive_file')];
    const expected = ratioThreshold(ratio, availablePages(free, file, reserved), machine.pageBytes);
    return { free, file, ...expected, found: vmstat(pair.item) };
  });
  // The kernel reads its counters twice for one /proc/vmstat, and a CPU may add to them in between: take the median.
  readings.sort((a, b) => Number(a.found - a.least - (b.found - b.least)));
  const { free, file, least, most, found } = readings[READINGS >> 1]!;
  const slack = most / 1000n;
  const promise = `the ${pair.threshold} must be ${ratio}% of available memory with ${pair.ratio}=${ratio}`;
  check.within(name ?? promise, found, least - slack, most + slack, {
    unit: `pages of ${formatBytes(machine.pageBytes)}, as ${pair.item} in /proc/vmstat`,
    sum: `${ratio}% x (${free} free - ${reserved.most} reserved + ${file} page cache), give or take 0.1%`,
    settings: describe(settings),
  });
}

/** A fresh VM has no page cache, and so could not show that it counts. Pages that are read twice become active. */
async function fillCache({ machine, log }: Context): Promise<void> {
  if (machine.kind !== 'vm') return;
  try {
    const file = await openFile(machine, await machine.worker(), await machine.diskFile(CACHE_BYTES), CACHE_BYTES);
    const [all, half] = [1n, 2n].map((part) => ({ offset: 0n, pages: CACHE_BYTES / machine.pageBytes / part }));
    await machine.batch([file.write(all!), file.sync(), file.read(half!), file.read(half!)]);
  } catch (error) {
    if (!(error instanceof SkipError)) throw error;
    log(`going on without page cache: ${error.message}`);
  }
}

export async function checkRatios(context: Context, pair: Pair): Promise<void> {
  await fillCache(context);
  for (const ratio of RATIOS) await checkRatio(context, pair, ratio);
}

/** The reserves that do not count as available are worked out anew whenever one of their tunables is written. */
export async function checkReserves(context: Context, pair: Pair): Promise<void> {
  const { mem, machine } = context;
  if (machine.kind !== 'vm') return;
  const zones = await mem.get_sys_list('lowmem_reserve_ratio');
  for (const [name, value] of Object.entries({
    watermark_scale_factor: 100,
    min_free_kbytes: 1024,
    lowmem_reserve_ratio: zones.map(() => 64).join(' '),
  })) {
    await mem.set(name, value);
    await checkRatio(context, pair, 100n, `available memory must follow a change of ${name}`);
  }
}
