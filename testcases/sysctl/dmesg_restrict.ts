import {
  defineTest,
  type Machine,
  type Outcome,
  output,
  SkipError,
  type Step,
  text,
  type Worker,
} from '../../lib/index.ts';
import { hiddenFolder } from '../support/folder.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { answers, machineVerifier, type Trial } from '../support/trials.ts';

/** Actions of syslog(2). None of them consumes a message. */
const [READ_ALL, SIZE_UNREAD, SIZE_BUFFER] = [3, 9, 10];
/** Major 1, minor 11. */
const KMSG_DEVICE = 0x10b;
const STREAM = '/proc/kmsg';

/** A way to the log, and who may take it beside CAP_SYSLOG. */
interface Way {
  title: string;
  openAt: number[];
  take(worker: Worker): Step<Outcome>;
}

const open = (worker: Worker, path: string, access: string): Step<Outcome> =>
  worker.call('openat', 'AT_FDCWD', text(path), `${access}|O_NONBLOCK`);

const CALLS: Way[] = [
  { title: "syslog's read", openAt: [0], take: (worker) => worker.call('syslog', READ_ALL, output(1, true), 0) },
  { title: "syslog's buffer size", openAt: [0], take: (worker) => worker.call('syslog', SIZE_BUFFER, 0, 0) },
  { title: "syslog's other actions", openAt: [], take: (worker) => worker.call('syslog', SIZE_UNREAD, 0, 0) },
];

const deviceWays = (path: string): Way[] => [
  { title: '/dev/kmsg', openAt: [0], take: (worker) => open(worker, path, 'O_RDONLY') },
  { title: '/dev/kmsg for reading and writing', openAt: [0], take: (worker) => open(worker, path, 'O_RDWR') },
  { title: '/dev/kmsg for writing alone', openAt: [0, 1], take: (worker) => open(worker, path, 'O_WRONLY') },
];

/** Gives the workers a node of the device whose mode keeps nobody out, as `kmsg` in their folder, if that is possible. */
async function shareDevice(machine: Machine, workers: Worker[]): Promise<boolean> {
  const folder = await hiddenFolder(machine);
  const path = text(`${folder}/kmsg`);
  const outcomes = await machine.batch([
    machine.call('mknodat', 'AT_FDCWD', path, 'S_IFCHR', KMSG_DEVICE),
    machine.call('fchmodat', 'AT_FDCWD', path, 0o666),
    ...workers.map((worker) => worker.call('chdir', text(folder))),
    open(workers[0]!, 'kmsg', 'O_RDONLY'),
  ]);
  return outcomes.every(({ error }) => !error);
}

export default defineTest({
  name: 'dmesg_restrict',
  doc: `With kernel.dmesg_restrict set, reading the kernel's log takes CAP_SYSLOG.

    That holds for syslog(2) and for /dev/kmsg, and a user namespace does not lend the capability. At 0 anybody may
    read, while /proc/kmsg and the other actions of syslog(2) stay privileged. Writing is never restricted. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.dmesg_restrict'], kernelLog: true },
  covers: ['kernel.dmesg_restrict'],

  async run(context) {
    const { machine, check } = context;
    const privileges = await requirePrivileges(machine, 'CAP_SYSLOG', 'CAP_SYS_ADMIN', 'CAP_SETUID');
    const [root, user, owner] = [await machine.worker(), await machine.worker(), await machine.worker()];
    const isShared = await shareDevice(machine, [root, user, owner]);
    if (!isShared) check.skip('/dev/kmsg must follow dmesg_restrict for a user', 'cannot make a node of the device');
    await become(machine, user, USERS.ordinary);
    const hasNamespace = !(await owner.call('unshare', 'CLONE_NEWUSER')).error;
    // The kernel itself answers EPERM. EACCES is a security module's word.
    if ((await user.call('syslog', SIZE_BUFFER, 0, 0)).error === 'EACCES')
      throw new SkipError('a security module forbids syslog(2): EACCES');

    const usersWays = [...CALLS, ...(isShared ? deviceWays('kmsg') : [])];
    const rootsWays = [...CALLS, ...deviceWays('/dev/kmsg')];
    if (await machine.exists(STREAM))
      rootsWays.push({ title: STREAM, openAt: [], take: (worker) => open(worker, STREAM, 'O_RDONLY') });

    for (const mode of [0, 1]) {
      const trials = (who: string, worker: Worker, ways: Way[], isExempt = false): Trial[] =>
        ways.map((way) => {
          const isLetIn = isExempt || way.openAt.includes(mode);
          const name = `${mode} must ${isLetIn ? 'grant' : 'refuse'} ${way.title} to ${who}`;
          return answers(name, isLetIn ? 'success' : 'EPERM', way.take(worker));
        });
      await machineVerifier(context)({ 'kernel.dmesg_restrict': mode }, [
        ...trials('an ordinary user', user, usersWays),
        ...(hasNamespace ? trials('the owner of a user namespace', owner, usersWays) : []),
        // Older kernels let CAP_SYS_ADMIN stand in.
        privileges.without(root, 'CAP_SYSLOG', 'CAP_SYS_ADMIN'),
        ...trials('root without CAP_SYSLOG', root, rootsWays),
        privileges.only(root, 'CAP_SYSLOG'),
        ...trials('CAP_SYSLOG', root, rootsWays, true),
      ]);
    }
  },
});
