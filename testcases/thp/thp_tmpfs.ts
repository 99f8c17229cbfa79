import { defineTest, type Step, text, type Worker } from '../../lib/index.ts';
import { type Region, unmap } from '../support/regions.ts';
import { sharedIsHuge, SHMEM_MODES } from './support/rules.ts';
import { NEEDS_THP, THP, Thp } from './support/scene.ts';
import { checkObject, mapFile, nearlyTwo, openNew } from './support/shared.ts';

/** The ways, beside a fault, in which a file of one huge page's size gets its pages. */
const WRITES: Record<string, (worker: Worker, fd: bigint, bytes: bigint) => Step<unknown>> = {
  'a write': (worker, fd) => worker.must('pwrite64', fd, text('x'), 1, 0),
  fallocate: (worker, fd, bytes) => worker.must('fallocate', fd, 0, 0, bytes),
};

export default defineTest({
  name: 'thp_tmpfs',
  doc: `The huge= option of a tmpfs says when its files get huge pages, and a remount changes that for files in use.

    Of the values of mm.transparent_hugepage.shmem_enabled, only \`deny\` and \`force\` have a say, and they override it.
    See Documentation/filesystems/tmpfs.rst.`,
  needs: { ...NEEDS_THP, tunables: [`${THP}.enabled`, `${THP}.shmem_enabled`] },
  covers: [`${THP}.shmem_enabled`],
  typicalSeconds: 2,

  async run(context) {
    const { machine } = context;
    const thp = await Thp.take(context);
    await machine.stayOn(machine.cpus[0]!);
    await thp.set({ enabled: 'never' });
    const worker = await thp.worker();
    const mount = (huge: string): Promise<string> =>
      machine.mount('tmpfs', `mode=700,size=${4n * thp.bytes},huge=${huge}`);
    const newFile = async (folder: string, bytes: bigint): Promise<Region> =>
      mapFile(thp, worker, await openNew(context, worker, folder), bytes);

    for (const option of SHMEM_MODES) {
      const folder = await mount(option);
      const make = (): Promise<Region> => newFile(folder, nearlyTwo(context, thp));
      await thp.set({ shmem_enabled: option === 'always' ? 'never' : 'always' });
      await checkObject(context, thp, `under huge=${option}, a file`, option, make);
      for (const [way, write] of Object.entries(WRITES)) {
        const fd = await openNew(context, worker, folder);
        await worker.must('ftruncate', fd, thp.bytes);
        const [, { thp_file_alloc: made }] = await thp.supplied(write(worker, fd, thp.bytes));
        const region = await mapFile(thp, worker, fd, thp.bytes);
        const [, mapped] = await machine.batch([
          worker.touch(region.address, 1, 'read'),
          thp.mapped(region),
          unmap(region),
        ]);
        thp.checkHuge(
          `under huge=${option}, ${way} within a file`,
          made! > 0n && mapped > 0n,
          sharedIsHuge(option, 'no advice', true),
        );
      }
      for (const [mode, advice] of [
        ['deny', 'MADV_HUGEPAGE'],
        ['force', 'no advice'],
      ] as const) {
        await thp.set({ shmem_enabled: mode });
        await checkObject(context, thp, `under huge=${option} and ${mode}, a file`, mode, make, [advice]);
      }
    }

    await thp.set({ shmem_enabled: 'never' });
    const folder = await mount('never');
    const region = await newFile(folder, 2n * thp.bytes);
    for (const [at, option] of ['always', 'never'].entries()) {
      await machine.must('mount', 0, text(folder), 0, 'MS_REMOUNT', text(`huge=${option}`));
      const { isHuge } = await thp.fault(thp.range(region, BigInt(at)));
      thp.checkHuge(`after a remount with huge=${option}, a file in use`, isHuge, option === 'always');
    }
  },
});
