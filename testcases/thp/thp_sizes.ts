import { defineTest, formatBytes, SkipError, type Step, type Worker } from '../../lib/index.ts';
import { checkCounted } from '../support/events.ts';
import { type Region, residentBytes, unmap } from '../support/regions.ts';
import { ADVICE, type Advice, anonymousIsHuge, MODES, sharedIsHuge, SHMEM_MODES } from './support/rules.ts';
import { NEEDS_THP, type Scene, type Size, THP, Thp } from './support/scene.ts';
import { sharedAnonymous, widened } from './support/shared.ts';

/** What differs between private and shared memory. */
interface Kind {
  title: string;
  control: 'enabled' | 'shmem_enabled';
  counters: [made: string, failed: string];
  modes: readonly string[];
  isHuge(mode: string, advice: Advice): boolean;
  map(thp: Thp, worker: Worker, bytes: bigint): Promise<Region>;
}

const KINDS: Kind[] = [
  {
    title: 'private memory',
    control: 'enabled',
    counters: ['anon_fault_alloc', 'anon_fault_fallback'],
    modes: MODES,
    isHuge: anonymousIsHuge,
    map: (thp, worker, bytes) => thp.map(worker, bytes, 'no advice'),
  },
  {
    title: 'shared memory',
    control: 'shmem_enabled',
    counters: ['shmem_alloc', 'shmem_fallback'],
    modes: SHMEM_MODES,
    isHuge: (mode: (typeof SHMEM_MODES)[number], advice) => sharedIsHuge(mode, advice, true),
    map: (thp, worker, bytes) => sharedAnonymous(thp)(worker, bytes),
  },
];

/** Writes to a region's first byte, and unmaps it. Gives the size of the page that came, and how often that counted. */
async function fault(
  { machine }: Scene,
  kind: Kind,
  { folder }: Size,
  region: Region,
): Promise<{ got: string; counted?: bigint }> {
  const stats = `/sys/kernel/mm/transparent_hugepage/${folder}/stats`;
  const read = (): Step<(bigint | undefined)[]> =>
    machine.batch(
      kind.counters.map((name) =>
        machine.tryRead(`${stats}/${name}`).map(({ error, data }) => (error ? undefined : BigInt(data.toString()))),
      ),
    );
  const [before, , after, bytes] = await machine.batch([
    read(),
    region.worker.touch(region.address, 1),
    read(),
    residentBytes(machine, region),
    unmap(region),
  ]);
  if (after[1] !== before[1]) throw new SkipError('could not measure: the kernel found no page of that size free');
  return { got: formatBytes(bytes), counted: after[0] === undefined ? undefined : after[0] - before[0]! };
}

async function checkKind(scene: Scene, thp: Thp, kind: Kind, sizes: Size[]): Promise<void> {
  const { machine, check } = scene;
  const { control, title } = kind;
  const worker = await thp.worker();
  const set = (size: Size, mode: string): Step<unknown> => thp.set({ [`${size.folder}.${control}`]: mode });
  async function checkModes(size: Size, setting: string, mode: string, advices: readonly Advice[]): Promise<void> {
    for (const advice of advices) {
      const region = await kind.map(thp, worker, thp.bytes);
      await thp.advise(region, advice);
      const [{ got, counted }, isHuge] = [await fault(scene, kind, size, region), kind.isHuge(mode, advice)];
      const subject = `with ${size.folder} at ${setting}, ${title} with ${advice}`;
      check.equal(
        `${subject} must get ${isHuge ? 'a page of that size' : 'a small page'}`,
        got,
        formatBytes(isHuge ? size.bytes : machine.pageBytes),
      );
      // Without a need for advice, the worker's own stack and data may take such pages too.
      if (isHuge && mode.endsWith('advise'))
        checkCounted(scene, `${subject} must count in ${kind.counters[0]}`, counted, 1n);
    }
  }

  await machine.batch(sizes.map((size) => set(size, 'never')));
  for (const [at, size] of sizes.entries()) {
    // The sizes share their code: those between the ends get the one mode that tells them apart.
    const isEnd = at === 0 || at === sizes.length - 1;
    for (const mode of isEnd ? kind.modes : ['always']) {
      await machine.batch([thp.set({ [control]: mode === 'never' ? 'always' : 'never' }), set(size, mode)]);
      await checkModes(size, mode, mode, isEnd ? ADVICE : ['no advice']);
    }
    for (const mode of isEnd ? kind.modes : []) {
      await machine.batch([set(size, 'inherit'), thp.set({ [control]: mode })]);
      await checkModes(size, `inherit from ${mode}`, mode, ADVICE);
    }
    await set(size, 'never');
  }

  await machine.batch(sizes.map((size) => set(size, control === 'enabled' ? 'always' : 'within_size')));
  for (const [at, size] of sizes.entries()) {
    const region = await kind.map(thp, worker, size.bytes - machine.pageBytes);
    const { got } = await fault(scene, kind, size, control === 'enabled' ? region : await widened(scene, region));
    const name = `with all sizes on, ${title} that is a page short of ${size.folder} must get the next smaller size`;
    check.equal(name, got, formatBytes(sizes[at - 1]?.bytes ?? machine.pageBytes));
  }
  await machine.batch(sizes.map((size) => set(size, 'never')));
}

export default defineTest({
  name: 'thp_sizes',
  doc: `Each size of huge page follows its own \`enabled\` and \`shmem_enabled\`, or with \`inherit\` the common one.

    A fault takes the largest size that is on and fits, and counts in that size's statistics.`,
  needs: { ...NEEDS_THP, kernel: '6.8' },
  covers: [`${THP}.hugepages-*.enabled`, `${THP}.hugepages-*.shmem_enabled`],
  typicalSeconds: 2,

  async run(context) {
    const thp = await Thp.take(context);
    await context.machine.stayOn(context.machine.cpus[0]!);
    for (const kind of KINDS) {
      const sizes = thp.sizes.filter(({ controls }) => controls.includes(kind.control));
      if (sizes.length > 0) await checkKind(context, thp, kind, sizes);
      else
        context.check.skip(
          `${kind.title} must follow the controls of each size`,
          'the kernel has none: they came with Linux 6.11',
        );
    }
  },
});
