import { type Context, defineTest, output, text, type Worker } from '../../lib/index.ts';
import { requireDisruptive } from '../support/bystanders.ts';
import { hiddenFolder } from '../support/folder.ts';
import { max } from '../support/numbers.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { DEFAULT_PAGES, pipe } from './support/pipes.ts';
import { answers, machineVerifier, stopsAfter, succeeds, yields } from '../support/trials.ts';

const QUOTAS_OFF = { 'fs.pipe-user-pages-soft': 0, 'fs.pipe-user-pages-hard': 0 };
/** A pipe's table of pages is one block of memory, which for a larger pipe may not be there. */
const MOST_PAGES = 1024n;

/** A pipe that comes from opening a FIFO, and what it really holds. */
async function checkFifo(context: Context, user: Worker): Promise<void> {
  const { machine } = context;
  const page = machine.pageBytes;
  for (const [which, pages] of Object.entries({ 'the least limit': 1, 'a low limit': 4 })) {
    const fifo = user.must('openat', 'AT_FDCWD', text('fifo'), 'O_RDWR|O_NONBLOCK');
    const filled = user.repeat(2n * DEFAULT_PAGES, 'write', fifo, output(Number(page), true), page);
    await machineVerifier(context)({ ...QUOTAS_OFF, 'fs.pipe-max-size': BigInt(pages) * page }, [
      fifo,
      stopsAfter(`${which} must cap what a user's FIFO holds`, pages, 'EAGAIN', filled),
      user.call('close', fifo),
    ]);
  }
}

export default defineTest({
  name: 'pipe-max-size',
  doc: `fs.pipe-max-size is the largest pipe that a process without CAP_SYS_RESOURCE can have.

    It is rounded up to a power of two pages, and caps the size of new pipes too. A pipe may always shrink. See pipe(7).`,
  needs: { tunables: ['fs.pipe-max-size', ...Object.keys(QUOTAS_OFF)], kernel: '4.9' },
  covers: ['fs.pipe-max-size'],

  async run(context) {
    const { mem, machine, allowDisruptive } = context;
    const privileges = await requirePrivileges(machine, 'CAP_SYS_RESOURCE', 'CAP_SETUID');
    const [user, root, contained] = [await machine.worker(), await machine.worker(), await machine.worker()];
    await machine.batch([
      user.must('chdir', text(await hiddenFolder(machine))),
      user.must('mknodat', 'AT_FDCWD', text('fifo'), 'S_IFIFO', 0),
      user.must('fchmodat', 'AT_FDCWD', text('fifo'), 0o666),
      become(machine, user, USERS.ordinary),
      become(machine, contained, USERS.stranger),
      contained.call('unshare', 'CLONE_NEWUSER'),
    ]);
    const [owners, ownersCapped] = [pipe(machine, contained), pipe(machine, contained)];
    const verify = machineVerifier(context);
    const usual = DEFAULT_PAGES * machine.pageBytes;
    const own = await mem.get_sys_tune('fs.pipe-max-size');
    const [small, large] = [usual / 4n, allowDisruptive ? usual * 4n : max(usual * 4n, own)];
    if (large > MOST_PAGES * machine.pageBytes)
      requireDisruptive(context, `would take pipes of ${own} bytes from others`);
    const [users, capped] = [pipe(machine, user), pipe(machine, user)];
    const [roots, exempt] = [pipe(machine, root), pipe(machine, root)];

    await verify({ ...QUOTAS_OFF, 'fs.pipe-max-size': large }, [
      users.made,
      yields('a new pipe must have the usual size where the limit is higher', users.size(), usual),
      answers('a user must be refused one byte more than the limit', 'EPERM', users.resize(large + 1n)),
      succeeds('a user must be granted exactly the limit', users.resize(large)),
      yields('the pipe must then have that size', users.size(), large),
      answers('a size of 2^31 must be refused as above the limit', 'EPERM', users.resize(2 ** 31)),
      answers('a size that cannot be rounded up must be refused', 'EINVAL', users.resize(2 ** 31 + 1)),
      yields('a refused size must leave the pipe as it was', users.size(), large),
      owners.made,
      answers('the owner of a user namespace must be refused more', 'EPERM', owners.resize(large + 1n)),
      roots.made,
      privileges.without(root, 'CAP_SYS_RESOURCE'),
      answers('root without CAP_SYS_RESOURCE must be refused more', 'EPERM', roots.resize(large + 1n)),
      privileges.only(root, 'CAP_SYS_RESOURCE'),
      succeeds('CAP_SYS_RESOURCE must be granted more', roots.resize(large + 1n)),
    ]);
    await verify({ ...QUOTAS_OFF, 'fs.pipe-max-size': small }, [
      capped.made,
      yields("a low limit must cap a user's new pipe", capped.size(), small),
      answers('a low limit must refuse the usual size', 'EPERM', capped.resize(usual)),
      ownersCapped.made,
      yields('a low limit must cap a new pipe in a user namespace', ownersCapped.size(), small),
      succeeds('a pipe above the limit must be able to keep its size', users.resize(large)),
      exempt.made,
      yields('a low limit must not cap a new pipe of CAP_SYS_RESOURCE', exempt.size(), usual),
      succeeds('a pipe must be able to shrink to a size that is still above the limit', users.resize(usual)),
    ]);
    await checkFifo(context, user);
    await verify(QUOTAS_OFF, [
      succeeds('a limit that is no power of two must be taken', mem.trySet('fs.pipe-max-size', large + 1n)),
      yields('the limit must be rounded up to a power of two', mem.get('fs.pipe-max-size'), `${2n * large}`),
      succeeds('a user must be granted the rounded limit', users.resize(2n * large)),
    ]);
  },
});
