import { defineTest } from '../../lib/index.ts';
import { requireDisruptive } from '../support/bystanders.ts';
import { max } from '../support/numbers.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { DEFAULT_PAGES, pipe } from './support/pipes.ts';
import { answers, machineVerifier, succeeds, yields } from '../support/trials.ts';

const QUOTAS_OFF = { 'fs.pipe-user-pages-soft': 0, 'fs.pipe-user-pages-hard': 0 };
/** A pipe's table of pages is one block of memory, which for a larger pipe may not be there. */
const MOST_PAGES = 1024n;

export default defineTest({
  name: 'pipe-max-size',
  doc: `fs.pipe-max-size is the largest pipe that a process without CAP_SYS_RESOURCE can have.

    It is rounded up to a power of two pages, and caps the size of new pipes too. A pipe may always shrink. See pipe(7).`,
  needs: { tunables: ['fs.pipe-max-size', ...Object.keys(QUOTAS_OFF)], kernel: '4.9' },
  covers: ['fs.pipe-max-size'],

  async run(context) {
    const { mem, machine, allowDisruptive } = context;
    const privileges = await requirePrivileges(machine, 'CAP_SYS_RESOURCE', 'CAP_SETUID');
    const [user, root] = [await machine.worker(), await machine.worker()];
    await become(machine, user, USERS.ordinary);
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
      exempt.made,
      yields('a low limit must not cap a new pipe of CAP_SYS_RESOURCE', exempt.size(), usual),
      succeeds('a pipe must be able to shrink to a size that is still above the limit', users.resize(usual)),
    ]);
    await verify(QUOTAS_OFF, [
      succeeds('a limit that is no power of two must be taken', mem.trySet('fs.pipe-max-size', large + 1n)),
      yields('the limit must be rounded up to a power of two', mem.get('fs.pipe-max-size'), `${2n * large}`),
      succeeds('a user must be granted the rounded limit', users.resize(2n * large)),
    ]);
  },
});
