import { defineTest, type Outcome, type Step, type Worker } from '../../lib/index.ts';
import { requirePrivileges, USERS } from '../support/privileges.ts';
import { answers, succeeds, verifier } from '../support/trials.ts';
import { mapBuffer, MODEST, openEvent, startProfiler } from './support/events.ts';

const [TUNABLE, PARANOID] = ['kernel.perf_event_mlock_kb', 'kernel.perf_event_paranoid'];
/** One buffer: the page of figures, and four of records. */
const PAGES_PER_CPU = 5;

export default defineTest({
  name: 'perf_event_mlock_kb',
  doc: `Each user may map kernel.perf_event_mlock_kb of perf buffers for each CPU, beyond RLIMIT_MEMLOCK.

    One page more gets EPERM, unless the process has CAP_IPC_LOCK or kernel.perf_event_paranoid is -1. See
    Documentation/admin-guide/perf-security.rst.`,
  needs: { tunables: [TUNABLE, PARANOID], disruptive: true },
  covers: [TUNABLE],

  async run({ mem, machine, check }) {
    const privileges = await requirePrivileges(machine, 'CAP_IPC_LOCK', 'CAP_SETUID', 'CAP_SYS_RESOURCE');
    const root = await startProfiler(machine);
    const member = (uid: number): Promise<Worker> => machine.worker({ uid });
    const [user, sibling, stranger] = [
      await member(USERS.ordinary),
      await member(USERS.ordinary),
      await member(USERS.stranger),
    ];
    const mayLock = (worker: Worker, pages: bigint): Step<unknown> =>
      worker.must('prlimit64', 0, 'RLIMIT_MEMLOCK', machine.longs(pages * machine.pageBytes, machine.pageBytes), 0);
    function map(worker: Worker, pages: number): Step<Outcome> {
      const fd = openEvent(machine, worker, MODEST);
      const steps = machine.batch([fd, mapBuffer(machine, worker, fd, pages), worker.call('close', fd)]);
      return steps.map(([opened, mapped]) => (opened.error ? opened : mapped));
    }
    const all = machine
      .batch(Array.from({ length: machine.onlineCpus }, () => map(user, PAGES_PER_CPU)))
      .map((buffers) => buffers.find(({ error }) => error) ?? buffers[0]!);
    await machine.batch([root, user, sibling, stranger].map((worker) => mayLock(worker, 0n)));

    const verify = verifier(check, mem);
    const kb = (BigInt(PAGES_PER_CPU) * machine.pageBytes) / 1024n;
    await verify({ [TUNABLE]: kb, [PARANOID]: 2 }, [
      succeeds('a user must get the amount for each CPU', all, { CPUs: machine.onlineCpus }),
      answers('one page more must be refused', 'EPERM', map(user, 1)),
      answers("the user's other processes must share the amount", 'EPERM', map(sibling, 1)),
      succeeds('another user must have an amount of their own', map(stranger, PAGES_PER_CPU)),
      mayLock(user, 1n),
      succeeds('RLIMIT_MEMLOCK must come on top', map(user, 1)),
      answers('one page more than both must be refused', 'EPERM', map(user, 1)),
      user.stop(),
      succeeds('a process that ends must give its part back', map(sibling, PAGES_PER_CPU)),
    ]);
    await verify({ [TUNABLE]: 0, [PARANOID]: 0 }, [
      privileges.without(root, 'CAP_IPC_LOCK'),
      answers('0 must leave root without CAP_IPC_LOCK nothing', 'EPERM', map(root, 1)),
      privileges.only(root, 'CAP_IPC_LOCK'),
      succeeds('CAP_IPC_LOCK must be exempt', map(root, 1)),
    ]);
    await verify({ [TUNABLE]: 0, [PARANOID]: -1 }, [
      succeeds('perf_event_paranoid of -1 must lift the limit', map(stranger, PAGES_PER_CPU)),
    ]);
  },
});
