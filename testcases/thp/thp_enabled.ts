import { defineTest } from '../../lib/index.ts';
import { checkCounted } from '../support/events.ts';
import { mapRegion, partOf, smapsOf, unmap } from '../support/regions.ts';
import { ADVICE, anonymousIsHuge, MODES } from './support/rules.ts';
import { NEEDS_THP, type Scene, THP, Thp } from './support/scene.ts';

/** The ways, beside a write, in which private memory gets its pages. */
const POPULATED = { MAP_POPULATE: 'a mapping with MAP_POPULATE', MAP_LOCKED: 'a locked mapping' };

async function checkEdges({ machine, mem, check }: Scene, thp: Thp): Promise<void> {
  await thp.set({ enabled: 'always' });
  const worker = await thp.worker();
  const region = await mapRegion(machine, worker, 3n * thp.bytes, { alignment: thp.bytes });
  const page = machine.pageBytes;
  await machine.batch([unmap(partOf(region, 0n, page)), unmap(partOf(region, region.bytes - page))]);
  const ranges = [
    partOf(region, page, thp.bytes - page),
    thp.range(region, 1n),
    partOf(region, 2n * thp.bytes, thp.bytes - page),
  ] as const;
  thp.checkHuge('a range that lacks its first page', (await thp.fault(ranges[0])).isHuge, false);
  thp.checkHuge('a range that lacks its last page', (await thp.fault(ranges[2])).isHuge, false);

  const total = async (): Promise<bigint> =>
    (await machine.batch([mem.trySet('stat_refresh', 1), mem.meminfo()]))[1].bytes('AnonHugePages');
  const before = await total();
  thp.checkHuge('the whole range between them', (await thp.fault(ranges[1])).isHuge, true);
  if (machine.kind === 'vm')
    check.equal('AnonHugePages in /proc/meminfo must rise by that page', (await total()) - before, thp.bytes);
}

export default defineTest({
  name: 'thp_enabled',
  doc: `mm.transparent_hugepage.enabled gives huge pages to all private memory, to that which asks for them, or to none.

    MADV_NOHUGEPAGE always holds, and a huge page must fit into its mapping. A change applies to the next fault in a
    mapping that is in use, and leaves its pages alone. See Documentation/admin-guide/mm/transhuge.rst.`,
  needs: NEEDS_THP,
  covers: [`${THP}.enabled`],

  async run(context) {
    const { machine, check } = context;
    const thp = await Thp.take(context, 6n);
    const worker = await thp.worker();
    for (const mode of MODES) {
      await thp.set({ enabled: mode });
      for (const advice of ADVICE) {
        const [subject, expected] = [`under ${mode}, memory with ${advice}`, anonymousIsHuge(mode, advice)];
        const region = await thp.map(worker, thp.bytes, advice);
        const { isHuge, events } = await thp.fault(region);
        thp.checkHuge(subject, isHuge, expected);
        const [{ THPeligible, AnonHugePages }] = await machine.batch([smapsOf(region), unmap(region)]);
        check.equal(`${subject} must show in smaps what it has got`, AnonHugePages, isHuge ? thp.bytes : 0n);
        if (THPeligible !== undefined)
          check.equal(`${subject} must show in smaps what it may get`, THPeligible, BigInt(expected));
        checkCounted(
          context,
          `${subject} must count in thp_fault_alloc what it has got`,
          events.thp_fault_alloc,
          BigInt(isHuge),
        );
      }
      for (const [flag, kind] of Object.entries(POPULATED)) {
        const place = await thp.map(worker, thp.bytes, 'no advice', { prot: 'PROT_NONE' });
        const mapping = worker.mmap(thp.bytes, {
          address: place.address,
          flags: `MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED|${flag}`,
        });
        const [[{ error }, huge]] = await thp.supplied(machine.batch([mapping, thp.mapped(place), unmap(place)]));
        if (error) check.skip(`under ${mode}, ${kind} must follow the mode`, `cannot map it: ${error}`);
        else thp.checkHuge(`under ${mode}, ${kind}`, huge > 0n, mode === 'always');
      }
    }

    // Each change from one mode to another, in one mapping.
    const changes = ['always', 'madvise', 'never', 'always', 'never', 'madvise', 'always'] as const;
    const region = await thp.map(worker, BigInt(changes.length) * thp.bytes, 'no advice');
    for (const [at, mode] of changes.entries()) {
      await thp.set({ enabled: mode });
      const { isHuge } = await thp.fault(thp.range(region, BigInt(at)));
      if (at > 0)
        thp.checkHuge(`after a change from ${changes[at - 1]} to ${mode}, a mapping in use`, isHuge, mode === 'always');
    }
    await thp.set({ enabled: 'never' });
    check.equal('a change must leave the huge pages that are in use', await thp.mapped(region), 3n);
    await worker.stop();
    await checkEdges(context, thp);
  },
});
