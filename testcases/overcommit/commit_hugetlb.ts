import { defineTest } from '../../lib/index.ts';
import { requireDisruptive } from '../support/bystanders.ts';
import { checkFree } from './support/judge.ts';
import { withPool } from './support/limit.ts';
import { segmentKey, sparseFile } from './support/objects.ts';
import { answer, mapping, segment } from './support/requests.ts';
import { openRig, RIG_TUNABLES, runTrial } from './support/rig.ts';

const ANONYMOUS = 'MAP_ANONYMOUS|MAP_HUGETLB';

export default defineTest({
  name: 'commit_hugetlb',
  doc: `Huge pages of the pool are not charged to Committed_AS, since CommitLimit already leaves the pool out.

    That goes for private and shared mappings, files on hugetlbfs, System V segments and a change of protection. Each
    is granted even beyond the limit. See Documentation/mm/overcommit-accounting.rst and hugetlbfs_reserv.rst.`,
  needs: { tunables: [...RIG_TUNABLES, 'vm.nr_hugepages'], meminfo: ['Hugepagesize'] },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const plain = await openRig(context);
    if (plain.memory.hugetlbBytes > 0n) requireDisruptive(context, "would keep the machine's huge pages from others");
    const rig = await withPool(plain);
    const { mem, machine, check, worker } = rig;
    const bytes = (await mem.meminfo()).bytes('Hugepagesize');
    const own = mapping(worker, bytes, { flags: `MAP_PRIVATE|${ANONYMOUS}` });
    if (!(await runTrial(rig, own, { mode: 1 })).granted)
      return check.skip('a hugetlb mapping must be charged nothing', 'the pool has no free page of the default size');

    const fd = await sparseFile(rig, bytes, await machine.mount('hugetlbfs'));
    const closed = mapping(worker, bytes, { prot: 'PROT_NONE', flags: `MAP_PRIVATE|${ANONYMOUS}` });
    const requests = {
      'a private hugetlb mapping': own,
      'a shared hugetlb mapping': mapping(worker, bytes, { flags: `MAP_SHARED|${ANONYMOUS}` }),
      'a hugetlb mapping with MAP_NORESERVE': mapping(worker, bytes, {
        flags: `MAP_PRIVATE|MAP_NORESERVE|${ANONYMOUS}`,
      }),
      'a private mapping of a hugetlbfs file': mapping(worker, bytes, { fd, flags: 'MAP_PRIVATE' }),
      'a segment with SHM_HUGETLB': segment(worker, await segmentKey(rig, bytes), bytes, 'SHM_HUGETLB'),
      'an mprotect that makes a private hugetlb mapping writable': {
        ...closed,
        prepare: [closed.ask],
        ask: answer(worker.call('mprotect', closed.ask, bytes, 'PROT_READ|PROT_WRITE')),
      },
    };
    for (const [what, request] of Object.entries(requests)) await checkFree(rig, what, request);
  },
});
