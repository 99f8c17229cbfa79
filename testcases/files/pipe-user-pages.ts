import { defineTest, output, type Step } from '../../lib/index.ts';
import { max, min } from '../support/numbers.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { DEFAULT_PAGES, pipe } from './support/pipes.ts';
import { answers, machineVerifier, succeeds, type Values, yields } from '../support/trials.ts';

const [SOFT, HARD] = ['fs.pipe-user-pages-soft', 'fs.pipe-user-pages-hard'];
/** Twice what the usual soft limit allows. */
const MOST_PIPES = 2048n;

export default defineTest({
  name: 'pipe-user-pages',
  doc: `fs.pipe-user-pages-soft and fs.pipe-user-pages-hard limit the pages in all the pipes of one user.

    Past the soft limit new pipes are tiny, and past the hard one they are refused. No pipe may grow past either. 0 is
    no limit, and CAP_SYS_RESOURCE and CAP_SYS_ADMIN are exempt. See pipe(7) and Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: [SOFT, HARD, 'fs.pipe-max-size'], kernel: '4.16' },
  covers: [SOFT, HARD],

  async run(context) {
    const { mem, machine, allowDisruptive } = context;
    const privileges = await requirePrivileges(machine, 'CAP_SYS_RESOURCE', 'CAP_SETUID');
    const [user, stranger, root] = [await machine.worker(), await machine.worker(), await machine.worker()];
    const [admin, contained] = [await machine.worker(), await machine.worker()];
    await machine.batch([
      user.call('prlimit64', 0, 'RLIMIT_NOFILE', machine.longs(4n * MOST_PIPES, 4n * MOST_PIPES), 0),
      become(machine, user, USERS.ordinary),
      become(machine, stranger, USERS.stranger),
      become(machine, contained, USERS.ordinary),
      contained.call('unshare', 'CLONE_NEWUSER'),
      privileges.only(root, 'CAP_SYS_RESOURCE'),
      privileges.only(admin, 'CAP_SYS_ADMIN'),
    ]);
    const usual = DEFAULT_PAGES * machine.pageBytes;

    /** What a worker gets when it asks for one more pipe, which is closed again. */
    function nextPipe(worker = user): Step<string> {
      const next = pipe(machine, worker);
      return machine.batch([next.made, next.size(), next.close()]).map(([{ error }, size]) => {
        if (error || typeof size === 'string') return error ?? `${size}`;
        // A tiny pipe has two pages, and had one before Linux 5.14.
        const tiny = size === 2n * machine.pageBytes || (size === machine.pageBytes && !machine.atLeast('5.14'));
        return size === usual ? 'usual' : tiny ? 'tiny' : `${size} bytes`;
      });
    }

    const verify = machineVerifier(context);
    const size = max(4n * usual, await mem.get_sys_tune('fs.pipe-max-size'));
    const limits = (values = {}): Values => ({ 'fs.pipe-max-size': size, [SOFT]: 0, [HARD]: 0, ...values });
    const held = pipe(machine, user);
    await verify(limits(), [held.made, yields('limits of 0 must bind nobody', nextPipe(), 'usual')]);

    // Where the user starts with as many pages as the machine allows, no limit that follows takes any from others.
    const own = allowDisruptive ? 0n : max(await mem.get_sys_tune(SOFT), await mem.get_sys_tune(HARD));
    const more = user.repeat(min(own / DEFAULT_PAGES, MOST_PIPES), 'pipe2', output(8, true), 0);
    const [{ value: added }] = await mem.under(limits(), [more]);
    const twoMore = (added + 2n) * DEFAULT_PAGES;

    for (const [which, tunable, beyond] of [
      ['soft', SOFT, 'tiny'],
      ['hard', HARD, 'ENFILE'],
    ] as const) {
      const must = `the ${which} limit must`;
      const roots = pipe(machine, root);
      await verify(limits({ [tunable]: twoMore }), [
        yields(`${must} grant a pipe that reaches it exactly`, nextPipe(), 'usual'),
        succeeds(`${must} let a pipe grow exactly to it`, held.resize(2n * usual)),
        held.resize(usual),
      ]);
      await verify(limits({ [tunable]: twoMore - 1n }), [
        yields(`${must} ${which === 'soft' ? 'shrink' : 'refuse'} a pipe that passes it by a page`, nextPipe(), beyond),
        answers(`${must} not let a pipe grow past it`, 'EPERM', held.resize(2n * usual)),
        held.resize(usual),
        yields(`${must} count each user alone`, nextPipe(stranger), 'usual'),
        // Root's own pipes, such as those to the workers, are far past the limit already.
        yields(`${must} exempt CAP_SYS_RESOURCE`, nextPipe(root), 'usual'),
        yields(`${must} exempt CAP_SYS_ADMIN`, nextPipe(admin), 'usual'),
        roots.made,
        succeeds(`${must} let CAP_SYS_RESOURCE grow a pipe past it`, roots.resize(2n * usual)),
        yields(`${must} bind the user in a user namespace too`, nextPipe(contained), beyond),
      ]);
      await verify(limits({ [tunable]: twoMore }), [
        yields(`${must} count nothing for what it refused`, nextPipe(), 'usual'),
        held.resize(2n * usual),
      ]);
      await verify(limits({ [tunable]: twoMore - DEFAULT_PAGES - 1n }), [
        succeeds(`${must} let a pipe shrink while its user stays past it`, held.resize(usual)),
      ]);
      await verify(limits({ [tunable]: 2n ** 32n + 1n }), [
        yields(`${must} grant a pipe when it is beyond 32 bits`, nextPipe(), 'usual'),
      ]);
    }

    // A pipe cannot shrink below what it holds, and must then go on counting in full.
    await verify(limits({ [HARD]: twoMore - 1n }), [
      held.fill(2),
      held.resize(machine.pageBytes),
      yields('a shrinking that failed must give no pages back', nextPipe(), 'ENFILE'),
    ]);
    await verify(limits({ [SOFT]: twoMore - 1n, [HARD]: twoMore - 1n }), [
      yields('the hard limit must judge a pipe by the size that the soft one left it', nextPipe(), 'tiny'),
    ]);
  },
});
