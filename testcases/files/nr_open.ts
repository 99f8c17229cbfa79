import { defineTest, type Context, type Outcome, type Step } from '../../lib/index.ts';
import { requirePrivileges } from '../support/privileges.ts';
import { answers, machineVerifier, stopsAfter, succeeds } from '../support/trials.ts';

/** The table of descriptors grows in steps of 64, and by powers of two unless nr_open stops it. */
const LIMITS = { low: 4096 + 64, high: 16384 };
/** A table of this many descriptors takes 8 MB. */
const MOST_DESCRIPTORS = 2 ** 20;

/** Each tries its own table, which never shrinks. */
async function checkTables(context: Context): Promise<void> {
  const { mem, machine, allowDisruptive } = context;
  const verify = machineVerifier(context);
  const own = Number(await mem.get_sys_tune('fs.nr_open'));
  const ragged = (allowDisruptive ? LIMITS.low : Math.min(own, MOST_DESCRIPTORS)) + 10;
  const limits = { 'above the default': MOST_DESCRIPTORS + 64, 'that is no multiple of 64': ragged };
  for (const [which, limit] of Object.entries(limits)) {
    const worker = await machine.worker();
    await verify({ 'fs.nr_open': limit }, [
      worker.call('prlimit64', 0, 'RLIMIT_NOFILE', machine.longs(limit, limit), 0),
      succeeds(`an nr_open ${which} must grant the descriptor just below it`, worker.call('dup3', 0, limit - 1, 0)),
      worker.stop(),
    ]);
  }
}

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
          answers(`${must} refuse dup3 the next descriptor`, 'EBADF', worker.call('dup3', 0, limit, 0)),
          stopsAfter(
            `${must} end a run of descriptors exactly`,
            2,
            'EMFILE',
            worker.repeat(8, 'fcntl', 0, 'F_DUPFD', limit - 3),
          ),
        ]);
        if (which !== 'given') {
          await verify({ 'fs.nr_open': limit - 64 }, [
            succeeds(`lowering ${must} leave the descriptors above it usable`, worker.call('close', limit - 1)),
          ]);
        }
      }
      await verify({ 'fs.nr_open': limit }, [
        succeeds(`${must} allow a limit of exactly that`, allow(limit)),
        answers(`${must} refuse root a hard limit of one more`, 'EPERM', allow(limit, limit + 1)),
        answers(`${must} refuse root an infinite limit`, 'EPERM', allow(limit, -1)),
        answers(`${must} refuse a limit that is 2^32 higher`, 'EPERM', allow(limit, limit + 2 ** 32)),
        answers(
          `${must} refuse one more for another process too`,
          'EPERM',
          machine.call('prlimit64', worker.pid, 'RLIMIT_NOFILE', machine.longs(limit, limit + 1), 0),
        ),
      ]);
    }
    await checkTables(context);
  },
});
