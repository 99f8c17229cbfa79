import { defineTest, type Worker } from '../../lib/index.ts';
import { become, NOBODY, requirePrivileges } from '../support/privileges.ts';
import { checkEdge } from './support/judge.ts';
import { mapping } from './support/requests.ts';
import { openRig, RIG_TUNABLES } from './support/rig.ts';
import { startAsker } from './support/shield.ts';

export default defineTest({
  name: 'admin_reserve_kbytes',
  doc: `In mode 2, vm.admin_reserve_kbytes is held back from every process that lacks CAP_SYS_ADMIN.

    The capability decides, not the user id, and one that is held only inside a user namespace does not count.
    See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.admin_reserve_kbytes'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, check, size } = rig;
    const checkHeld = (what: string, worker: Worker, adminBytes: bigint, isHeld: boolean): Promise<unknown> =>
      checkEdge(rig, what, mapping(worker, size), {
        adminBytes,
        heldBack: isHeld
          ? { bytes: adminBytes, sum: 'admin_reserve_kbytes' }
          : { bytes: 0n, sum: 'nothing, with CAP_SYS_ADMIN' },
      });

    const user = await startAsker(rig, { uid: NOBODY });
    await checkHeld('a request of an ordinary user plus a small admin reserve', user, size / 4n, true);
    await checkHeld('a request of an ordinary user plus a large admin reserve', user, 5n * size, true);
    await checkHeld('a request of an ordinary user with no admin reserve', user, 0n, true);

    const privileges = await requirePrivileges(machine, 'CAP_SYS_ADMIN');
    const [lesserRoot, admin] = [await startAsker(rig), await startAsker(rig)];
    await machine.batch([
      privileges.without(lesserRoot, 'CAP_SYS_ADMIN'),
      admin.must('prctl', 'PR_SET_KEEPCAPS', 1),
      become(machine, admin, NOBODY),
      privileges.only(admin, 'CAP_SYS_ADMIN'),
    ]);
    await checkHeld('a request of root that takes the admin reserve', rig.worker, size, false);
    await checkHeld('a request of root without CAP_SYS_ADMIN plus the admin reserve', lesserRoot, size, true);
    await checkHeld('a request of a user with CAP_SYS_ADMIN that takes the admin reserve', admin, size, false);

    const inside = 'a request from inside a user namespace plus the admin reserve';
    const { error } = await admin.call('unshare', 'CLONE_NEWUSER');
    if (error) check.skip(`${inside} must be refused at the limit`, `cannot make a user namespace: ${error}`);
    else await checkHeld(inside, admin, size, true);
  },
});
