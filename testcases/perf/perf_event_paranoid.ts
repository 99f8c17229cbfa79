import { defineTest, type Worker } from '../../lib/index.ts';
import { requirePrivileges, USERS } from '../support/privileges.ts';
import { answers, machineVerifier, type Trial } from '../support/trials.ts';
import { type Event, MODEST, startProfiler, tryEvent } from './support/events.ts';

const TUNABLE = 'kernel.perf_event_paranoid';
/** Above this, vendors' kernels close perf altogether, and others close no more. */
const HIGHEST = 2;

export default defineTest({
  name: 'perf_event_paranoid',
  doc: `Each step of kernel.perf_event_paranoid closes more of perf to those without CAP_PERFMON.

    From 1 they get EACCES for watching a whole CPU, and from 2 for watching the kernel or sampling physical addresses.
    Their own user code stays open to them. See Documentation/admin-guide/perf-security.rst.`,
  needs: { tunables: [TUNABLE], kernel: '4.14' },
  covers: [TUNABLE],

  async run(context) {
    const { machine } = context;
    const perfmon = machine.atLeast('5.8') ? 'CAP_PERFMON' : 'CAP_SYS_ADMIN';
    const privileges = await requirePrivileges(machine, 'CAP_SYS_ADMIN', perfmon, 'CAP_SETUID');
    const [root, user] = [await startProfiler(machine), await machine.worker({ uid: USERS.ordinary })];
    const uses: [what: string, closedFrom: number, event: Event][] = [
      ['a whole CPU', 1, { ...MODEST, cpu: machine.cpus[0] }],
      ['the kernel', 2, { flags: ['disabled'] }],
      ['physical addresses', 2, { ...MODEST, period: 1, sample: 'physicalAddress' }],
      ['its own user code', HIGHEST + 1, MODEST],
    ];

    for (const level of [-1, 0, 1, 2, 3]) {
      const trials = (who: string, worker: Worker, isExempt = false): Trial[] =>
        uses
          .filter(([, closedFrom]) => level <= HIGHEST || isExempt || closedFrom <= HIGHEST)
          .map(([what, closedFrom, event]) => {
            const isOpen = isExempt || level < closedFrom;
            const name = `${level} must ${isOpen ? 'let' : 'not let'} ${who} watch ${what}`;
            return answers(name, isOpen ? 'success' : 'EACCES', tryEvent(machine, worker, event));
          });
      const exempt = level <= HIGHEST ? perfmon : 'CAP_SYS_ADMIN';
      await machineVerifier(context)({ [TUNABLE]: level }, [
        ...trials('an ordinary user', user),
        privileges.without(root, perfmon, 'CAP_SYS_ADMIN'),
        ...trials('root without the capabilities', root),
        privileges.only(root, exempt),
        ...trials('a capable process', root, true),
        privileges.without(root),
      ]);
    }
  },
});
