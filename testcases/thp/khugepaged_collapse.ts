import { defineTest } from '../../lib/index.ts';
import { checkCounted } from '../support/events.ts';
import { fill } from '../support/pattern.ts';
import { checkIntact, type Region } from '../support/regions.ts';
import { DATA, Khugepaged, smallPages } from './support/khugepaged.ts';
import { ADVICE, anonymousIsHuge } from './support/rules.ts';
import { NEEDS_THP, type Scene, THP, Thp } from './support/scene.ts';
import { memfd } from './support/shared.ts';

/** Each is in a process of its own, which nothing else brings to khugepaged's notice. */
async function checkPrivate(scene: Scene, thp: Thp, mode: 'always' | 'madvise'): Promise<void> {
  const { machine, check } = scene;
  await thp.set({ enabled: mode });
  const daemon = await Khugepaged.find(scene, thp);
  const before = await machine.batch([thp.get('khugepaged.pages_collapsed'), thp.get('khugepaged.full_scans')]);
  const cases: { subject: string; region: Region; isHuge: boolean }[] = [];
  for (const advice of ADVICE) {
    const worker = await thp.worker();
    const region = await smallPages(scene, thp, worker);
    // Huge pages elsewhere put the process on khugepaged's list, so that it is the advice which keeps these small.
    if (!anonymousIsHuge(mode, advice)) await thp.fault(await thp.map(worker, thp.bytes, 'MADV_HUGEPAGE'), 'read');
    await machine.batch([thp.advise(region, advice), fill(region, DATA)]);
    cases.push({ subject: `under ${mode}, small pages with ${advice}`, region, isHuge: anonymousIsHuge(mode, advice) });
  }
  const banned = await smallPages(scene, thp, await thp.worker());
  await machine.batch([
    thp.advise(banned, 'MADV_HUGEPAGE'),
    banned.worker.must('prctl', 'PR_SET_THP_DISABLE', 1, 0, 0, 0),
    fill(banned, DATA),
  ]);
  cases.push({ subject: `under ${mode}, small pages under PR_SET_THP_DISABLE`, region: banned, isHuge: false });

  const found = await daemon.settle(...cases.map(({ region, isHuge }) => [region, BigInt(isHuge)] as const));
  for (const [at, { subject, isHuge }] of cases.entries())
    check.equal(`${subject} must ${isHuge ? '' : 'not '}be collapsed`, found[at], BigInt(isHuge), {
      unit: 'huge pages',
    });
  await checkIntact(
    scene,
    `under ${mode}, the data must be intact`,
    ...cases.map(({ region }) => [region, DATA] as const),
  );
  const after = await machine.batch([thp.get('khugepaged.pages_collapsed'), thp.get('khugepaged.full_scans')]);
  checkCounted(
    scene,
    `under ${mode}, pages_collapsed must count each`,
    after[0] - before[0],
    BigInt(found.filter(Boolean).length),
  );
  check.that(`under ${mode}, full_scans must rise`, after[1] > before[1], { found: `${before[1]}, then ${after[1]}` });
  await machine.batch(cases.map(({ region }) => region.worker.stop()));
}

async function checkNever(scene: Scene, thp: Thp): Promise<void> {
  const { machine, check } = scene;
  await thp.set({ enabled: 'madvise' });
  const region = await smallPages(scene, thp, await thp.worker());
  await machine.batch([thp.advise(region, 'MADV_HUGEPAGE'), thp.set({ enabled: 'never' }), fill(region, DATA)]);
  // There may be no thread to wait for. One that is there needs a few milliseconds.
  await scene.mem.under({ [`${THP}.khugepaged.scan_sleep_millisecs`]: 1 }, [machine.sleep(100)]);
  check.equal('under never, small pages with MADV_HUGEPAGE must not be collapsed', await thp.mapped(region), 0n);
  await thp.set({ enabled: 'madvise' });
  const daemon = await Khugepaged.find(scene, thp);
  check.equal('after a change back to madvise, they must be collapsed', await daemon.settle([region, 1n]), [1n]);
  await region.worker.stop();
}

async function checkShared(scene: Scene, thp: Thp): Promise<void> {
  const { machine, check } = scene;
  const daemon = await Khugepaged.find(scene, thp);
  const worker = await thp.worker();
  const [advised, plain] = [await memfd(thp)(worker, thp.bytes), await memfd(thp)(worker, thp.bytes)];
  await machine.batch([
    fill(advised, DATA),
    fill(plain, DATA),
    thp.set({ shmem_enabled: 'advise' }),
    thp.advise(advised, 'MADV_HUGEPAGE'),
  ]);
  const subject = 'under shmem_enabled=advise, shared memory';
  check.equal(`${subject} that gets MADV_HUGEPAGE while in use must be collapsed`, await daemon.settle([advised, 1n]), [
    1n,
  ]);
  await thp.fault(await thp.map(worker, thp.bytes, 'MADV_HUGEPAGE'), 'read');
  const found = await daemon.settle([advised, 1n], [plain, 0n]);
  check.equal(
    `${subject} of a process with other huge pages must be collapsed with MADV_HUGEPAGE, and not without`,
    found,
    [1n, 0n],
  );
  await checkIntact(scene, 'shared memory must keep its data', [advised, DATA], [plain, DATA]);
}

export default defineTest({
  name: 'khugepaged_collapse',
  doc: `khugepaged collapses small pages into a huge one wherever a fault could have had one, and nowhere else.

    That includes memory which was in use before it got MADV_HUGEPAGE, and shared memory. The data stays intact, and
    the counters tell of it. See Documentation/admin-guide/mm/transhuge.rst.`,
  needs: NEEDS_THP,
  covers: [`${THP}.enabled`, `${THP}.shmem_enabled`],
  typicalSeconds: 1,

  async run(context) {
    const thp = await Thp.take(context, 6n);
    await checkPrivate(context, thp, 'madvise');
    await checkPrivate(context, thp, 'always');
    await checkNever(context, thp);
    if (await context.machine.exists('/sys/kernel/mm/transparent_hugepage/shmem_enabled'))
      await checkShared(context, thp);
  },
});
