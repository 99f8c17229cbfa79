import { defineTest, SkipError } from '../../lib/index.ts';
import { makeComb, prepareCompaction } from './support/fragments.ts';

export default defineTest({
  name: 'compact_unevictable_allowed',
  doc: `Compaction moves locked pages only if vm.compact_unevictable_allowed is 1.

    Outside a VM the test needs \`--allow-disruptive\`. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: {
    tunables: ['vm.compact_unevictable_allowed', 'vm.compact_memory'],
    files: ['/proc/self/pagemap', '/proc/kpageflags'],
  },
  covers: ['vm.compact_unevictable_allowed'],

  async run(context) {
    const { mem, check } = context;
    await prepareCompaction(context);
    await mem.set('compact_unevictable_allowed', 0);
    const { teeth, blockHoles, layout, compact } = await makeComb(context, { locked: true });
    const forbidden = await compact();
    if (teeth === 0n) throw new SkipError('could not measure: none of the locked pages became unevictable');
    const [allowed] = await mem.under({ compact_unevictable_allowed: 1 }, [compact()]);

    const joined = forbidden.joined + allowed.joined;
    if (forbidden.moved === 0n && allowed.moved === 0n && joined >= blockHoles) {
      throw new SkipError(
        `could not measure: other pages filled the ${joined} free pages that were there to move into`,
      );
    }
    const details = { unit: 'pages in a new frame', layout };
    check.equal('compact_unevictable_allowed=0 must keep locked pages in place', forbidden.moved, 0n, details);
    // Pages that moved too early have nowhere left to go.
    if (forbidden.moved > 0n) return;
    check.within('compact_unevictable_allowed=1 must let locked pages move', allowed.moved, 1n, teeth, details);
  },
});
