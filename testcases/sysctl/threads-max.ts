import { type Context, defineTest, type Worker } from '../../lib/index.ts';
import { min } from '../support/numbers.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { census } from './support/census.ts';

const ATTEMPTS = 5;
const MOST_THREADS = 0x3fffffffn;

/** Forks up to a limit that leaves `room`. It counts only if nobody else started or ended a thread meanwhile. */
async function checkRoom({ mem, machine, check }: Context, worker: Worker, name: string, room: number): Promise<void> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const start = await census(machine);
    const limit = start.threads + room;
    const [before, forks, after] = await mem.under({ 'kernel.threads-max': limit }, [
      census(machine),
      worker.fork('stay', room + 2),
      census(machine),
    ]);
    const made = Number(forks.value);
    const isAlone = after.threads - before.threads === made && after.lastPid - before.lastPid <= made;
    if (before.threads !== start.threads || !isAlone) continue;
    check.equal(name, `${made} granted, then ${forks.error ?? 'no refusal'}`, `${room} granted, then EAGAIN`, {
      settings: `kernel.threads-max=${limit}`,
      threads: `${before.threads} before the forks, ${after.threads} after`,
    });
    return;
  }
  check.skip(name, `could not measure: other threads started or ended during each of ${ATTEMPTS} attempts`);
}

/** The default comes from the size of memory, and is no bound on what may be written. */
async function checkRaise({ mem, check }: Context): Promise<void> {
  const raised = min(4n * (await mem.get_sys_tune('kernel.threads-max')), MOST_THREADS);
  const [, found] = await mem.under({}, [mem.trySet('kernel.threads-max', raised), mem.get('kernel.threads-max')]);
  check.equal('threads-max must keep a value above its default', BigInt(found), raised);
}

export default defineTest({
  name: 'threads-max',
  doc: `kernel.threads-max is how many threads may exist on the whole machine.

    Forks succeed until the count in /proc/loadavg is exactly the limit, and then get EAGAIN, for root too. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.threads-max'], disruptive: true },
  covers: ['kernel.threads-max'],

  async run(context) {
    const { machine } = context;
    await requirePrivileges(machine, 'CAP_SETUID');
    const [root, user] = [await machine.worker(), await machine.worker()];
    await become(machine, user, USERS.ordinary);

    await checkRoom(context, root, 'root must be refused a fork at threads-max', 0);
    await checkRoom(context, root, 'root must be able to fork exactly up to threads-max', 3);
    await checkRoom(context, user, 'an ordinary user must be able to fork exactly up to threads-max', 2);
    await checkRaise(context);
  },
});
