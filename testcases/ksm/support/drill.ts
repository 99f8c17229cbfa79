// What ksm01 to ksm04 have in common: processes whose memory becomes alike step by step.
import {
  BrokenError,
  calc,
  type Cgroup,
  type Context,
  formatBytes,
  type Option,
  SkipError,
  type Worker,
} from '../../../lib/index.ts';
import { requireDisruptive } from '../../support/bystanders.ts';
import type { Cpuset } from '../../support/cpuset.ts';
import { type Home, homes, memoryNodes, ONE_NODE, setPolicy, usableZones } from '../../support/nodes.ts';
import { max, min } from '../../support/numbers.ts';
import { alike, type Extent, fill, type Pattern } from '../../support/pattern.ts';
import { checkIntact, mapRegion } from '../../support/regions.ts';
import { nodesWithRoom, sparePages } from '../../support/room.ts';
import { nodesOfPages } from '../../support/mempolicy.ts';
import { type Counts, Ksm, type Scene, UNMERGES, WHOLE_SCAN } from './scene.ts';

export const DRILL_OPTIONS = {
  processes: { flag: 'n', doc: 'How many processes take part.', default: 3n, min: 3n, max: 250n },
  size: { flag: 's', doc: 'The MiB that each process maps.', default: 128n, min: 1n, max: 1n << 20n },
  unit: { flag: 'u', doc: 'The MiB of one mapping. The size must be a multiple of it.', default: 1n, min: 1n },
  percent: {
    flag: 'p',
    doc: 'How much of each mapping is filled. With 0 it is all that fits in memory, and 1/32 on a CPU model of QEMU.',
    default: 0n,
    min: 0n,
    max: 100n,
  },
} satisfies Record<string, Option>;

type Drilled = Context<typeof DRILL_OPTIONS>;

/** A setting for the processes. */
export interface Place {
  /** For the names of the checks, such as `in a cpuset`. */
  title?: string;
  start(): Promise<Worker>;
  /** The one node that their memory may be on. */
  node?: number;
}

const MIB = 1n << 20n;
const EMULATED_SHARE = 32n;
const LONG_BYTES = 8n;
/** Page tables and the scanner's records take less than this share of what they describe. */
const OVERHEAD_SHARE = 16n;
/** What a process takes however little it fills: its stack, and the tables of its sparse mappings. */
const PROCESS_BYTES = MIB;
const ROOMY_BYTES = 32n * MIB;

/** The letter of the second, the third and every other process in each round. */
const ROUNDS = [
  { title: 'with two contents', letters: 'aac' },
  { title: 'after one process has changed to a third content', letters: 'bac' },
  { title: 'after all have changed to one content', letters: 'ddd' },
];

const letterOf = (letters: string, process: number): string => letters[process - 1] ?? letters.at(-1)!;

/** A node that has a CPU and memory, free if it can be, on a machine with several. The last is not where memory goes by default. */
export async function oneOfSeveralNodes({ machine }: Scene): Promise<Home> {
  if ((await memoryNodes(machine)).length < 2) throw new SkipError(ONE_NODE);
  const all = await homes(machine);
  const roomy = await nodesWithRoom(
    machine,
    all.map(({ node }) => node),
    ROOMY_BYTES,
  );
  const home = all.findLast(({ node }) => roomy.includes(node)) ?? all.at(-1);
  if (!home) throw new SkipError('no NUMA node has both memory and a CPU that the test may use');
  return home;
}

/** Two ways to be held to a node, for processes that may be in a memory cgroup too. */
export function onOneNode({ machine }: Scene, node: number, cpuset: Cpuset, cgroup?: string): Place[] {
  const place = (title: string, confine: (worker: Worker) => PromiseLike<unknown>): Place => ({
    title,
    node,
    async start() {
      const worker = await machine.worker({ cgroup });
      await confine(worker);
      return worker;
    },
  });
  return [
    place('under a memory policy', (worker) => setPolicy(machine, worker, 'MPOL_BIND', [node])),
    place('in a cpuset', (worker) => machine.batch([cpuset.setMems([node]), cpuset.admit(worker)])),
  ];
}

/** Its limit has room for all that the processes map, so that only a wrong charge can reach it. */
export async function limitedGroup({ machine, options }: Drilled): Promise<Cgroup> {
  const group = await machine.memoryCgroup();
  const file = group.version === 2 ? 'max' : 'limit_in_bytes';
  await machine.write(`${group.path}/memory.${file}`, `${max(1024n, 2n * options.processes * options.size) * MIB}`);
  return group;
}

/** How many bytes at the start of each mapping are filled. */
async function filledBytes({ machine, options }: Drilled, node?: number): Promise<bigint> {
  const { processes, size, unit, percent } = options;
  const zones = (await usableZones(machine)).filter((zone) => node === undefined || zone.node === node);
  const spare = max(sparePages(zones) * machine.pageBytes - processes * PROCESS_BYTES, 0n);
  const fitting = (spare - spare / OVERHEAD_SHARE) / ((processes * size) / unit);
  // From inside, the name of its CPU is the best sign of an emulator.
  const isEmulated =
    machine.session.target.emulated || (await machine.tryRead('/proc/cpuinfo', 4096)).data.includes('QEMU');
  const wanted = percent ? (unit * MIB * percent) / 100n : (unit * MIB) / (isEmulated ? EMULATED_SHARE : 1n);
  const bytes = max((percent ? wanted : min(wanted, fitting)) / machine.pageBytes, 2n) * machine.pageBytes;
  if (bytes <= fitting) return bytes;
  const total = formatBytes((bytes * processes * size) / unit);
  throw new SkipError(
    `needs ${total} free above the watermarks, and there is ${formatBytes(spare)}: try more --memory`,
  );
}

/** Maps one process's memory unit by unit, and gives the parts that are to be filled. */
async function mapUnits(
  { machine, options }: Drilled,
  worker: Worker,
  bytes: bigint,
): Promise<Required<Extent> & { address: bigint }> {
  const [stride, times] = [options.unit * MIB, options.size / options.unit];
  const { address } = await mapRegion(machine, worker, stride * times, { prot: 'PROT_NONE', alignment: stride });
  const each = calc`i * ${stride} + ${address}`;
  const [mapped, advised] = await machine.batch([
    worker.repeat(times, 'mmap', each, stride, 'PROT_READ|PROT_WRITE', 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED', -1, 0),
    worker.repeat(times, 'madvise', each, stride, 'MADV_MERGEABLE'),
    // Huge pages stay as the machine has them, but none may reach into the part that is not filled.
    worker.repeat(times, 'madvise', calc`i * ${stride} + ${address + bytes}`, stride - bytes, 'MADV_NOHUGEPAGE'),
  ]);
  const error = mapped.error ?? advised.error;
  if (error) throw new SkipError(`cannot map ${options.size} MiB of mergeable memory: ${error}`);
  return { worker, address, bytes, stride, times };
}

async function drillIn(context: Drilled, ksm: Ksm, place: Place): Promise<void> {
  const { machine, check, options, log } = context;
  const named = (promise: string): string => (place.title ? `${place.title}, ${promise}` : promise);
  const bytes = await filledBytes(context, place.node);
  const memories = [];
  for (let made = 0n; made < options.processes; made++)
    memories.push(await mapUnits(context, await place.start(), bytes));
  const pages = (options.processes * memories[0]!.times * bytes) / machine.pageBytes;
  log(`${options.processes} processes fill ${formatBytes(bytes)} of each ${options.unit} MiB: ${pages} pages in all`);
  await ksm.set({ run: 2, max_page_sharing: pages });

  let contents: (readonly [Extent, Pattern])[] = [];
  const merge = async (when: string, counts: Partial<Counts>): Promise<void> => {
    // One scan more than for small pages, as a huge one is split first.
    await ksm.scan(4n);
    await ksm.checkCounts(named(`${when}, equal pages must be merged, and no others`), counts);
    await checkIntact(context, named(`${when}, the data must be intact`), ...contents);
  };
  for (const { title, letters } of ROUNDS) {
    contents = memories.map((memory, at) => [memory, alike(letterOf(letters, at))]);
    await machine.batch(contents.map((content) => fill(...content)));
    const shared = BigInt(new Set(letters).size);
    await merge(title, { shared, sharing: pages - shared });
  }

  const odd = memories[1]!;
  const lastUnit = {
    worker: odd.worker,
    address: odd.address + (odd.times - 1n) * odd.stride,
    bytes: bytes - LONG_BYTES,
  };
  const end = { worker: odd.worker, address: lastUnit.address + lastUnit.bytes, bytes: LONG_BYTES };
  await fill(end, alike('e'));
  contents.splice(1, 1, [{ ...odd, times: odd.times - 1n }, alike('d')], [lastUnit, alike('d')], [end, alike('e')]);
  await merge('after the end of one page has changed', { shared: 1n, sharing: pages - 2n, unshared: 1n });
  if (place.node !== undefined) {
    const nodes = await nodesOfPages(machine, odd.worker, { address: odd.address, bytes: machine.pageBytes });
    check.equal(named('the merged page must be on the one node allowed'), nodes, [place.node]);
  }

  for (const [run, effect] of [
    [2, 'unmerge every page'],
    [0, 'then leave nothing merged'],
  ] as const) {
    await ksm.set({ run });
    await ksm.checkCounts(named(`run=${run} must ${effect}`), {});
  }
  await checkIntact(context, named('after unmerging, the data must be intact'), ...contents);
  const kept = await machine.batch(['run', 'sleep_millisecs', 'pages_to_scan'].map((file) => ksm.get(file)));
  check.equal<bigint | number>(named('run, sleep_millisecs and pages_to_scan must keep their values'), kept, [
    0,
    1,
    WHOLE_SCAN,
  ]);
  await machine.batch(memories.map(({ worker }) => worker.stop()));
}

/** Goes through the rounds once in each place. `setUp` makes the places. */
export async function drill(context: Drilled, setUp: () => Place[] | Promise<Place[]>): Promise<void> {
  const { size, unit } = context.options;
  if (size % unit !== 0n) throw new BrokenError(`the size (-s ${size}) must be a multiple of the unit (-u ${unit})`);
  requireDisruptive(context, UNMERGES);
  const places = await setUp();
  const ksm = await Ksm.take(context);
  for (const place of places) await drillIn(context, ksm, place);
}
