import { defineTest, SkipError } from '../../lib/index.ts';
import { fill, ZEROS } from '../support/pattern.ts';
import { advise, checkIntact, partOf, type Region, smapsOf } from '../support/regions.ts';
import { DATA, Khugepaged } from './support/khugepaged.ts';
import { NEEDS_THP, type Scene, THP, Thp } from './support/scene.ts';

/** A kind of page that a range may have only so many of. They are at its end. */
interface Hindrance {
  control: string;
  kind: string;
  limits(pages: bigint): bigint[];
  /** Whether they still hold the data. */
  keepsData: boolean;
  /** Makes `odd` so, in a range of small pages. False if the kernel would not. */
  make(scene: Scene, odd: Region, rest: Region): Promise<boolean>;
}

const SWAP_TRIES = 5;

const HINDRANCES: Hindrance[] = [
  {
    control: 'max_ptes_none',
    kind: 'untouched pages',
    limits: (pages) => [0n, pages / 4n, pages - 2n],
    keepsData: false,
    make: async (_, odd) => advise(odd, 'MADV_DONTNEED').map(() => true),
  },
  {
    control: 'max_ptes_none',
    kind: 'pages that were only read',
    limits: () => [3n],
    keepsData: false,
    make: async ({ machine }, odd) =>
      machine.batch([advise(odd, 'MADV_DONTNEED'), odd.worker.touch(odd.address, odd.bytes, 'read')]).map(() => true),
  },
  {
    control: 'max_ptes_swap',
    kind: 'pages in swap',
    // Half of a range must have been used lately for khugepaged to fetch the rest.
    limits: (pages) => [0n, pages / 8n],
    keepsData: true,
    async make(_, odd, rest) {
      for (let tries = 0; tries < SWAP_TRIES; tries++) {
        await odd.worker.call('madvise', odd.address, odd.bytes, 'MADV_PAGEOUT');
        if ((await smapsOf(rest)).Swap === odd.bytes) return true;
      }
      return false;
    },
  },
  {
    control: 'max_ptes_shared',
    kind: 'pages shared with a child',
    limits: (pages) => [0n, pages / 2n],
    keepsData: true,
    make: async ({ machine }, _, rest) =>
      machine.batch([rest.worker.fork('stay'), fill(rest, DATA)]).map(([{ error }]) => !error),
  },
];

async function checkLimit(
  scene: Scene,
  thp: Thp,
  daemon: Khugepaged,
  hindrance: Hindrance,
  limit: bigint,
): Promise<void> {
  const { machine, check } = scene;
  const { control, kind, keepsData } = hindrance;
  const named = (promise: string): string => `with ${control}=${limit}, a range with ${promise}`;
  await thp.set({ [`khugepaged.${control}`]: limit });
  const ranges: { region: Region; odd: Region; rest: Region }[] = [];
  for (const count of [limit, limit + 1n]) {
    const region = await thp.map(await thp.worker(), thp.bytes, 'no advice');
    const edge = thp.bytes - count * machine.pageBytes;
    const [rest, odd] = [partOf(region, 0n, edge), partOf(region, edge)];
    await machine.batch([fill(rest, DATA), fill(odd, DATA)]);
    if (!(await hindrance.make(scene, odd, rest)))
      return check.skip(named(`${kind} must be judged by it`), `could not measure: cannot get ${count} ${kind}`);
    ranges.push({ region, odd, rest });
  }
  const [at, beyond] = ranges.map(({ region }) => region) as [Region, Region];
  await machine.batch([thp.advise(at, 'MADV_HUGEPAGE'), thp.advise(beyond, 'MADV_HUGEPAGE')]);
  const found = await daemon.settle([at, 1n], [beyond, 0n]);
  check.equal(named(`that many ${kind} must be collapsed`), found[0], 1n, { unit: 'huge pages' });
  check.equal(named(`more ${kind} must not be collapsed`), found[1], 0n, { unit: 'huge pages' });

  await thp.set({ [`khugepaged.${control}`]: limit + 1n });
  check.equal(
    named(`one more of the ${kind} must be collapsed once the limit is raised`),
    await daemon.settle([beyond, 1n]),
    [1n],
  );
  const parts = ranges.flatMap(({ odd, rest }) => [[rest, DATA] as const, [odd, keepsData ? DATA : ZEROS] as const]);
  await checkIntact(scene, named(`${kind} must keep its data`), ...parts);
  await machine.batch([at.worker.stop(), beyond.worker.stop(), thp.set({ [`khugepaged.${control}`]: 0 })]);
}

/** A machine without swap can still be asked about the other limits. */
function unlessSkip(error: unknown): void {
  if (!(error instanceof SkipError)) throw error;
}

export default defineTest({
  name: 'khugepaged_limits',
  doc: `khugepaged collapses a range with as many untouched, swapped or shared pages as its limits allow, and not one more.

    The limits are max_ptes_none, max_ptes_swap and max_ptes_shared in mm.transparent_hugepage.khugepaged. A page that
    was only read counts as untouched.`,
  needs: { ...NEEDS_THP, kernel: '5.8' },
  covers: ['none', 'swap', 'shared'].map((kind) => `${THP}.khugepaged.max_ptes_${kind}`),
  typicalSeconds: 2,

  async run(context) {
    const { mem, machine } = context;
    const thp = await Thp.take(context, 6n);
    // A page can be paged out only once it has left the batch of the CPU that made it.
    await machine.stayOn(machine.cpus[0]!);
    const daemon = await Khugepaged.find(context, thp);
    await thp.set({ 'khugepaged.max_ptes_swap': 0, 'khugepaged.max_ptes_shared': 0 });
    if ((await mem.meminfo()).bytes('SwapFree') < thp.bytes) await machine.addSwap(2n * thp.bytes).catch(unlessSkip);
    for (const hindrance of HINDRANCES)
      for (const limit of hindrance.limits(thp.pages)) await checkLimit(context, thp, daemon, hindrance, limit);
  },
});
