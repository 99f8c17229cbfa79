import { defineTest, type Step } from '../../lib/index.ts';
import { damageIn, fill, numbered } from '../support/pattern.ts';
import { advise, checkIntact, inChild, partOf } from '../support/regions.ts';
import { anyThp, NEEDS_THP, NO_HUGE_PAGE } from './support/scene.ts';

const HUGE_PAGES = 4n;

export default defineTest({
  name: 'thp03',
  doc: `A huge page that may not be accessed can be split, and the process can fork afterwards.

    The split comes from advice for one small page inside it: MADV_MERGEABLE, or without KSM another. Parent and child
    must then find their data intact.`,
  needs: { files: NEEDS_THP.files },

  async run(context) {
    const { machine, check } = context;
    const thp = await anyThp(context);
    const worker = await thp.worker();
    const region = await thp.map(worker, HUGE_PAGES * thp.bytes, 'MADV_HUGEPAGE');
    const [{ address, bytes }, data] = [region, numbered('a')];
    const [, before] = await machine.batch([
      fill(region, data),
      thp.mapped(region),
      worker.must('mprotect', address, bytes - 1n, 'PROT_NONE'),
    ]);

    const hasKsm = await machine.exists('/sys/kernel/mm/ksm');
    await advise(partOf(region, thp.bytes, machine.pageBytes), hasKsm ? 'MADV_MERGEABLE' : 'MADV_DONTDUMP');

    const open = (): Step<unknown> => worker.must('mprotect', address, bytes, 'PROT_READ');
    const [closed, , damage] = await inChild(
      machine,
      worker,
      machine.batch([worker.touch(address + thp.bytes, 1, 'read'), open(), damageIn(region, data)]),
    );
    check.equal('the split page must stay closed to a child', closed.error, 'EFAULT');
    check.equal("the child's data must be intact", damage, undefined);
    await open();
    // Some kernels leave huge pages out of smaps while they are closed.
    const name = 'the one huge page must be split, and no other';
    if (before === HUGE_PAGES)
      check.equal(name, await thp.mapped(region), HUGE_PAGES - 1n, { unit: 'huge pages left' });
    else check.skip(name, NO_HUGE_PAGE);
    await checkIntact(context, "the parent's data must be intact", [region, data]);
  },
});
