import { defineTest, type Outcome, type Step, type Worker } from '../../lib/index.ts';
import { requirePrivileges, USERS } from '../support/privileges.ts';
import { answers, machineVerifier, succeeds } from '../support/trials.ts';
import { unshare } from '../support/unshare.ts';

const TUNABLE = 'kernel.unprivileged_userns_clone';

export default defineTest({
  name: 'unprivileged_userns_clone',
  doc: `With kernel.unprivileged_userns_clone at 0, a new user namespace takes CAP_SYS_ADMIN.

    Others get EPERM, from unshare and from clone. The tunable is an addition of Debian's and other vendors'.`,
  needs: { tunables: [TUNABLE], kernel: '5.3' },
  covers: [TUNABLE],

  async run(context) {
    const { machine } = context;
    const privileges = await requirePrivileges(machine, 'CAP_SYS_ADMIN', 'CAP_SETUID');
    const [root, user] = [await machine.worker(), await machine.worker({ uid: USERS.ordinary })];
    await unshare(machine, await machine.worker(), 'user'); // skips where not even root can
    const enter = (worker: Worker): Step<Outcome> => worker.call('unshare', 'CLONE_NEWUSER');
    // A child would take the worker's steps too. With no process left to the user, a clone that is allowed ends in EAGAIN.
    const flags = await machine.value('CLONE_NEWUSER');
    const clone = (): Step<Outcome> => user.call('clone3', machine.longs(flags, 0, 0, 0, 0, 0, 0, 0), 64);
    await user.must('prlimit64', 0, 'RLIMIT_NPROC', machine.longs(0, 0), 0);
    const hasClone = (await user.call('clone3', 0, 0)).error !== 'ENOSYS'; // containers filter it

    await machineVerifier(context)({ [TUNABLE]: 0 }, [
      answers('0 must refuse an ordinary user at unshare', 'EPERM', enter(user)),
      ...(hasClone ? [answers('0 must refuse an ordinary user at clone', 'EPERM', clone())] : []),
      privileges.without(root, 'CAP_SYS_ADMIN'),
      answers('0 must refuse root without CAP_SYS_ADMIN', 'EPERM', enter(root)),
      privileges.only(root, 'CAP_SYS_ADMIN'),
      succeeds('0 must exempt CAP_SYS_ADMIN', enter(root)),
    ]);
    await machineVerifier(context)({ [TUNABLE]: 1 }, [
      ...(hasClone ? [answers('1 must let clone go on to the limit of processes', 'EAGAIN', clone())] : []),
      succeeds('1 must let an ordinary user unshare', enter(user)),
    ]);
  },
});
