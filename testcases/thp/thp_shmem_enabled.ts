import { defineTest } from '../../lib/index.ts';
import { unmap } from '../support/regions.ts';
import type { ShmemMode } from './support/rules.ts';
import { NEEDS_THP, THP, Thp } from './support/scene.ts';
import { checkObject, memfd, nearlyTwo, segment, sharedAnonymous, widened } from './support/shared.ts';

/** Each of the two that override follows a mode that says the opposite. */
const MODES: ShmemMode[] = ['within_size', 'advise', 'never', 'force', 'always', 'deny'];

export default defineTest({
  name: 'thp_shmem_enabled',
  doc: `mm.transparent_hugepage.shmem_enabled says when shared anonymous memory, memfds and System V segments get huge pages.

    \`always\` and \`force\` give them everywhere, \`advise\` with MADV_HUGEPAGE, \`within_size\` also where the whole page
    lies within the object, and \`never\` and \`deny\` nowhere. The mode for private memory has no say, and a change
    applies to objects that are in use. See Documentation/admin-guide/mm/transhuge.rst.`,
  needs: { ...NEEDS_THP, tunables: [`${THP}.enabled`, `${THP}.shmem_enabled`] },
  covers: [`${THP}.shmem_enabled`],
  typicalSeconds: 2,

  async run(context) {
    const { machine } = context;
    const thp = await Thp.take(context);
    await machine.stayOn(machine.cpus[0]!);
    const worker = await thp.worker();
    const kinds = {
      'shared anonymous memory': sharedAnonymous(thp),
      'a memfd': memfd(thp),
      'a System V segment': await segment(context, thp),
    };
    for (const mode of MODES) {
      await thp.set({ shmem_enabled: mode, enabled: mode === 'never' || mode === 'deny' ? 'always' : 'never' });
      for (const [kind, make] of Object.entries(kinds))
        await checkObject(context, thp, `under ${mode}, ${kind}`, mode, () => make(worker, nearlyTwo(context, thp)));
    }

    await thp.set({ shmem_enabled: 'within_size', enabled: 'madvise' });
    for (const [lack, bytes, expected] of [
      ['a byte', 1n, true],
      ['a page', machine.pageBytes, false],
    ] as const) {
      const object = await memfd(thp)(worker, thp.bytes - bytes);
      const region = expected ? object : await widened(context, object);
      thp.checkHuge(
        `under within_size, an object that is ${lack} short of a huge page`,
        (await thp.fault(region)).isHuge,
        expected,
      );
      await unmap(region);
    }

    const changes = ['never', 'always', 'never'] as const;
    const region = await memfd(thp)(worker, BigInt(changes.length) * thp.bytes);
    for (const [at, mode] of changes.entries()) {
      await thp.set({ shmem_enabled: mode });
      const { isHuge } = await thp.fault(thp.range(region, BigInt(at)));
      if (at > 0) thp.checkHuge(`after a change to ${mode}, an object in use`, isHuge, mode === 'always');
    }
  },
});
