import { defineTest, type Outcome, output, SkipError, type Step, text, type Worker } from '../../lib/index.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { answers, machineVerifier, type Trial } from '../support/trials.ts';

/** Actions of syslog(2). None of them consumes a message. */
const [READ_ALL, SIZE_UNREAD, SIZE_BUFFER] = [3, 9, 10];

function ways(worker: Worker): Record<string, Step<Outcome>> {
  return {
    "syslog's read": worker.call('syslog', READ_ALL, output(1, true), 0),
    "syslog's buffer size": worker.call('syslog', SIZE_BUFFER, 0, 0),
    '/dev/kmsg': worker.call('openat', 'AT_FDCWD', text('/dev/kmsg'), 'O_RDONLY'),
  };
}

export default defineTest({
  name: 'dmesg_restrict',
  doc: `With kernel.dmesg_restrict set, reading the kernel's log takes CAP_SYSLOG.

    That holds for syslog(2) and for /dev/kmsg. At 0 anybody may read, while the other actions of syslog(2) stay
    privileged. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.dmesg_restrict'], kernelLog: true },
  covers: ['kernel.dmesg_restrict'],

  async run(context) {
    const { machine } = context;
    const privileges = await requirePrivileges(machine, 'CAP_SYSLOG', 'CAP_SYS_ADMIN', 'CAP_SETUID');
    const [root, user] = [await machine.worker(), await machine.worker()];
    await become(machine, user, USERS.ordinary);
    // The kernel itself answers EPERM. EACCES is a security module's word.
    if ((await user.call('syslog', SIZE_BUFFER, 0, 0)).error === 'EACCES')
      throw new SkipError('a security module forbids syslog(2): EACCES');

    for (const mode of [0, 1]) {
      const trials = (who: string, worker: Worker, isLetIn: boolean): Trial[] =>
        Object.entries(ways(worker))
          // Whether a user can open the device at all is up to its file mode.
          .filter(([way]) => worker === root || way !== '/dev/kmsg')
          .map(([way, step]) =>
            answers(
              `${mode} must ${isLetIn ? 'grant' : 'refuse'} ${way} to ${who}`,
              isLetIn ? 'success' : 'EPERM',
              step,
            ),
          );
      await machineVerifier(context)({ 'kernel.dmesg_restrict': mode }, [
        ...trials('an ordinary user', user, mode === 0),
        answers(
          `${mode} must refuse syslog's other actions to a user`,
          'EPERM',
          user.call('syslog', SIZE_UNREAD, 0, 0),
        ),
        // Older kernels let CAP_SYS_ADMIN stand in.
        privileges.without(root, 'CAP_SYSLOG', 'CAP_SYS_ADMIN'),
        ...trials('root without CAP_SYSLOG', root, mode === 0),
        privileges.only(root, 'CAP_SYSLOG'),
        ...trials('CAP_SYSLOG', root, true),
      ]);
    }
  },
});
