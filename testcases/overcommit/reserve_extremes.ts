import { defineTest } from '../../lib/index.ts';
import { NOBODY, requirePrivileges } from '../support/privileges.ts';
import { userReserveBytes } from './support/accounting.ts';
import { exact, fits } from './support/figures.ts';
import { checkAnswer, checkEdge } from './support/judge.ts';
import { mapping, reserve } from './support/requests.ts';
import { openRig, put, RIG_TUNABLES } from './support/rig.ts';
import { startAsker, UNSHIELDED } from './support/shield.ts';

/** In kB. As a count of pages or of bytes, each wraps or turns negative in some C type. */
function vastAmounts(pageBytes: bigint): Record<string, bigint> {
  return {
    '2^31 pages': (2n ** 31n * pageBytes) / 1024n,
    '2^32 pages': (2n ** 32n * pageBytes) / 1024n,
    '2^64 bytes': 2n ** 54n,
    '2^63 kB': 2n ** 63n,
    'the greatest value': 2n ** 64n - 1n,
  };
}

export default defineTest({
  name: 'reserve_extremes',
  doc: `The sum that mode 2 makes of the limit and the reserves does not wrap, however large its terms are.

    A reserve beyond CommitLimit leaves nothing to those whom it binds, and takes nothing from the others. A vast
    vm.user_reserve_kbytes still holds back only 3% of a process, and a vast limit grants what fits below it.
    See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.admin_reserve_kbytes', 'vm.user_reserve_kbytes', 'vm.overcommit_kbytes', 'vm.overcommit_ratio'],

  async run(context) {
    const rig = await openRig(context);
    const { mem, machine, worker: root, memory, size } = rig;
    await requirePrivileges(machine, 'CAP_SYS_ADMIN');
    const user = await startAsker(rig, { uid: NOBODY });
    const objection = rig.shield.bytes > 0n ? UNSHIELDED : undefined;
    const amounts = vastAmounts(machine.pageBytes);
    const beyondBytes = 4n * ((await mem.meminfo()).bytes('Committed_AS') + memory.ramBytes + memory.swapBytes);

    for (const [amount, kbytes] of Object.entries({ 'more than CommitLimit': beyondBytes / 1024n, ...amounts })) {
      const [what, setup] = [`an admin reserve of ${amount}`, { adminBytes: kbytes * 1024n, objection }];
      await checkAnswer(rig, `${what} must leave a user nothing`, 'refused', mapping(user, size), setup);
      await checkAnswer(rig, `${what} must take nothing from root`, 'granted', mapping(root, size), setup);
    }

    const limits = [
      ...Object.entries(amounts).map(([amount, kbytes]) => ['overcommit_kbytes', amount, kbytes] as const),
      ['overcommit_ratio', '2^31 - 1', 2n ** 31n - 1n] as const,
    ];
    for (const [tunable, amount, value] of limits) {
      const steps = [put(rig, tunable, value), put(rig, 'overcommit_memory', 2)];
      const setup = { approach: { steps, bytes: 0n, undo: [] }, objection };
      const name = `${tunable} of ${amount} must let a user have more than RAM and swap`;
      await checkAnswer(rig, name, 'granted', mapping(user, beyondBytes), setup);
    }

    const processBytes = (await machine.number(`/proc/${user.pid}/status`, 'VmSize:')) * 1024n;
    for (const [amount, kbytes] of Object.entries(amounts)) {
      const userBytes = kbytes * 1024n;
      const bytes = userReserveBytes(machine.pageBytes, processBytes, userBytes);
      const edge = { userBytes, heldBack: { bytes, sum: `process of ${exact(processBytes)} / 32` }, objection };
      await checkEdge(rig, `a request plus 3% under a user reserve of ${amount}`, mapping(user, size), edge);
    }

    for (const [who, worker] of Object.entries({ 'a user': user, root })) {
      const name = `a user reserve of more than CommitLimit must leave nothing to a vast process of ${who}`;
      if (!(await fits({ ...rig, worker }, name, 32n * beyondBytes))) continue;
      await reserve(worker, 32n * beyondBytes);
      await checkAnswer(rig, name, 'refused', mapping(worker, size), { userBytes: beyondBytes, objection });
    }
  },
});
