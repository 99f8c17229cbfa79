import { defineTest } from '../../lib/index.ts';
import { requireDisruptive } from '../support/bystanders.ts';
import { withoutNodeReclaim } from '../support/conditions.ts';
import { cachedFolder, countSurvivors, ENTRIES, PASSES, STRAGGLERS } from './support/dentries.ts';

export default defineTest({
  name: 'vfs_cache_pressure',
  doc: `vm.vfs_cache_pressure sets how eagerly dentries and inodes are reclaimed, and 0 means never.

    The same demand on the slab, made through vm.drop_caches, takes no unused entry at 0, few at 1 and all at 100.
    Outside a VM the test needs \`--allow-disruptive\`. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.vfs_cache_pressure', 'vm.drop_caches'] },
  covers: ['vm.vfs_cache_pressure'],

  async run(context) {
    const { mem, machine, check } = context;
    requireDisruptive(context, "empties the whole machine's cache of dentries and inodes");
    await machine.stayOn(machine.cpus[0]!);
    await withoutNodeReclaim(context);
    const listFolder = await cachedFolder(machine);
    const all = BigInt(ENTRIES);

    async function checkSurvivors(promise: string, pressure: number, least: bigint, most: bigint): Promise<void> {
      const passes = machine.batch(Array.from({ length: PASSES }, () => mem.set('drop_caches', 2)));
      const [before, , after] = await mem.under({ vfs_cache_pressure: pressure }, [listFolder(), passes, listFolder()]);
      check.within(promise, countSurvivors(before, after), least, most, {
        unit: `entries of ${ENTRIES} still cached after ${PASSES} writes of drop_caches=2`,
      });
    }
    // This one goes first: it also clears away everyone else's entries, by which the next share would be reckoned.
    await checkSurvivors(
      'vfs_cache_pressure=100 must let unused dentries and inodes be reclaimed',
      100,
      0n,
      STRAGGLERS,
    );
    await checkSurvivors('vfs_cache_pressure=0 must keep every dentry and inode', 0, all, all);
    await checkSurvivors('vfs_cache_pressure=1 must keep most dentries and inodes', 1, all / 2n, all);
  },
});
