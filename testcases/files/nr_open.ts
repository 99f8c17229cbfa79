import { defineTest, type Outcome, type Step } from '../../lib/index.ts';
import { requirePrivileges } from '../support/privileges.ts';
import { answers, machineVerifier, succeeds } from '../support/trials.ts';

/** The table of descriptors grows in steps of 64, and by powers of two unless nr_open stops it. */
const LIMITS = { low: 4096 + 64, high: 16384 };
/** A table of this many descriptors takes 8 MB. */
const MOST_DESCRIPTORS = 2 ** 20;

export default defineTest({
  name: 'nr_open',
  doc: `fs.nr_open is the highest that a process's limit on open files can be, even for root.

    A process whose limit is higher from before gets no descriptor beyond it either. See
    Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: ['fs.nr_open'] },
  covers: ['fs.nr_open'],

  async run(context) {
    const { mem, machine, allowDisruptive } = context;
    await requirePrivileges(machine, 'CAP_SYS_RESOURCE');
    const worker = await machine.worker();
    const verify = machineVerifier(context);
    const allow = (soft: number, hard = soft): Step<Outcome> =>
      worker.call('prlimit64', 0, 'RLIMIT_NOFILE', machine.longs(soft, hard), 0);

    // Others are spared by the machine's own limit.
    const limits = allowDisruptive ? LIMITS : { ...LIMITS, given: Number(await mem.get_sys_tune('fs.nr_open')) };
    for (const [which, limit] of Object.entries(limits)) {
      const must = `a ${which} nr_open must`;
      const duplicate = (fd: number): Step<Outcome> => worker.call('fcntl', 0, 'F_DUPFD', fd);
      if (limit <= MOST_DESCRIPTORS) {
        await verify({ 'fs.nr_open': 2 * limit }, [succeeds(`raising ${must} allow a higher limit`, allow(2 * limit))]);
        await verify({ 'fs.nr_open': limit }, [
          succeeds(`${must} grant the descriptor just below it`, duplicate(limit - 1)),
          answers(`${must} refuse the next descriptor`, 'EMFILE', duplicate(limit)),
        ]);
      }
      await verify({ 'fs.nr_open': limit }, [
        succeeds(`${must} allow a limit of exactly that`, allow(limit)),
        answers(`${must} refuse root a hard limit of one more`, 'EPERM', allow(limit, limit + 1)),
        answers(`${must} refuse root an infinite limit`, 'EPERM', allow(limit, -1)),
      ]);
    }
  },
});
