import { defineTest, type Step } from '../../lib/index.ts';
import { unshare } from '../support/unshare.ts';
import { verifier, yields } from '../support/trials.ts';

const tunables = ['kernel.overflowuid', 'kernel.overflowgid'];

export default defineTest({
  name: 'overflow_ids',
  doc: `kernel.overflowuid and kernel.overflowgid are shown in place of ids that a user namespace does not map.

    See user_namespaces(7) and Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables },
  covers: tunables,

  async run({ mem, machine, check }) {
    const worker = await machine.worker();
    await unshare(machine, worker, 'user');
    const id = (label: string): Step<bigint> => worker.number('/proc/self/status', label);

    // Both are far from the ids of real users, as other processes see them too for a moment.
    for (const [when, uid, gid] of [
      ['', 65533n, 65532n],
      [' when it changes', 65531n, 65530n],
    ] as const) {
      await verifier(check, mem)({ 'kernel.overflowuid': uid, 'kernel.overflowgid': gid }, [
        yields(`an unmapped user must be shown as overflowuid${when}`, id('Uid:'), uid),
        yields(`an unmapped group must be shown as overflowgid${when}`, id('Gid:'), gid),
        yields(`getuid must give overflowuid${when}`, worker.must('getuid'), uid),
        yields(`getgid must give overflowgid${when}`, worker.must('getgid'), gid),
      ]);
    }
  },
});
