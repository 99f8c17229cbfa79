import {
  calc,
  defineTest,
  type Machine,
  type Outcome,
  output,
  SkipError,
  type Step,
  text,
  type Worker,
} from '../../lib/index.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { answers, script, succeeds } from '../support/trials.ts';

const FIRST_FREE_FD = 3;
/** Enough files that the margin is a few percent of the limit. */
const LEAST_ROOM = 4096;
const FILE_NR = '/proc/sys/fs/file-nr';

/** How far the kernel's quick count of open files can be from the true one: each CPU holds back up to a batch. */
function driftOf(cpus: number): number {
  return cpus * Math.max(32, 2 * cpus);
}

async function allowFiles(machine: Machine, worker: Worker, count: number): Promise<void> {
  const { error } = await worker.call('prlimit64', 0, 'RLIMIT_NOFILE', machine.longs(count, count), 0);
  if (error) throw new SkipError(`cannot let a process open ${count} files: ${error}`);
}

/** Further ways to get a file, of which some bring no descriptor. */
function otherFiles(worker: Worker): Record<string, Step<Outcome>> {
  return {
    'opening a mere path': worker.call('openat', 'AT_FDCWD', text('/'), 'O_PATH'),
    'making a socket': worker.call('socket', 'AF_UNIX', 'SOCK_DGRAM', 0),
    'making an epoll instance': worker.call('epoll_create1', 0),
    'making a memfd': worker.call('memfd_create', text('tunecheck'), 0),
    'mapping shared anonymous memory': worker.mmap(1, { flags: 'MAP_SHARED|MAP_ANONYMOUS' }),
  };
}

export default defineTest({
  name: 'file-max',
  doc: `fs.file-max is how many files may be open on the whole machine.

    At the limit a new file of any kind gets ENFILE, unless the process has CAP_SYS_ADMIN. The kernel counts per CPU,
    so the boundary has a margin of the CPUs times their batch. See Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: ['fs.file-max'], files: [FILE_NR], disruptive: true },
  covers: ['fs.file-max'],

  async run({ mem, machine, check }) {
    // Without CAP_SYS_ADMIN the tunable could not be opened to put it back.
    const privileges = await requirePrivileges(machine, 'CAP_SYS_ADMIN', 'CAP_SETUID');
    const drift = driftOf(machine.onlineCpus);
    const room = Math.max(4 * drift, LEAST_ROOM);
    const most = room + 4 * drift;
    const [user, root, contained] = [await machine.worker(), await machine.worker(), await machine.worker()];
    await allowFiles(machine, user, most + 16);
    await machine.batch([
      become(machine, user, USERS.ordinary),
      become(machine, contained, USERS.stranger),
      contained.call('unshare', 'CLONE_NEWUSER'),
    ]);

    // Opened beforehand, so that counting needs no new file.
    const counter = await root.must('openat', 'AT_FDCWD', text(FILE_NR), 'O_RDONLY');
    const count = (): Step<number> =>
      root.call('pread64', counter, output(64), 64, 0).map(({ data }) => parseInt(data.toString()));
    const open = (worker: Worker): Step<Outcome> => worker.call('openat', 'AT_FDCWD', text('/'), 'O_RDONLY');
    const limit = (await count()) + room;

    const overLimit = script([
      answers('opening a file must be refused above file-max', 'ENFILE', open(user)),
      answers('making a pipe must be refused above file-max', 'ENFILE', user.call('pipe2', output(8, true), 0)),
      ...Object.entries(otherFiles(user)).map(([what, step]) =>
        answers(`${what} must be refused above file-max`, 'ENFILE', step),
      ),
      answers('the owner of a user namespace must be refused above file-max', 'ENFILE', open(contained)),
      succeeds('a second descriptor for an open file must not count', user.call('dup', 0)),
      privileges.without(root, 'CAP_SYS_ADMIN'),
      answers('root without CAP_SYS_ADMIN must be refused above file-max', 'ENFILE', open(root)),
      privileges.only(root, 'CAP_SYS_ADMIN'),
      succeeds('CAP_SYS_ADMIN must be able to go past file-max', open(root)),
      user.repeat(4 * drift, 'close', calc`i+${FIRST_FREE_FD}`),
      succeeds('closing files must make room again', open(user)),
    ]);
    // The files are closed before the value is put back, in case a faulty kernel holds root to the limit too.
    const [before, filled, after, , results] = await mem.under({ 'fs.file-max': limit }, [
      count(),
      user.repeat(most, 'eventfd2', 0, 0),
      count(),
      // Well below what is open, so that the few files which others close make no difference.
      mem.trySet('fs.file-max', limit - drift),
      machine.batch(overLimit.steps),
      user.stop(),
    ]);

    const opened = Number(filled.value);
    const figures = {
      settings: `fs.file-max=${limit}`,
      'open files': `${before} before, ${after} after opening ${opened}`,
      margin: `${drift} for each reading (${machine.onlineCpus} CPUs x batch)`,
    };
    const name = 'new files must be refused once file-max are open';
    if (machine.kind !== 'vm' && Math.abs(after - opened - (limit - room)) > 2 * drift)
      return check.skip(name, 'could not measure: other processes opened or closed too many files', figures);
    check.equal(name, filled.error, 'ENFILE', figures);
    const [least, greatest] = [BigInt(limit - drift), BigInt(limit + 2 * drift)];
    // Counting our own files does not rely on the kernel's count, but is right only where nobody else opens any.
    const reached = BigInt(machine.kind === 'vm' ? before + opened : after);
    check.within('the refusal must come at file-max, within the margin', reached, least, greatest, figures);
    overLimit.judge(check, { 'fs.file-max': limit - drift }, results);
  },
});
