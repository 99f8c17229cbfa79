import { tunablePath } from '../../lib/catalogue/names.ts';
import { defineTest, type Numeric, type Outcome, output, type Step } from '../../lib/index.ts';
import { unshare } from '../support/unshare.ts';
import { checkCount, CREATE, inIpcNamespace } from './support/ipc.ts';
import { answers, stopsAfter, succeeds, type Values } from '../support/trials.ts';

const tunables = ['kernel.sem'];
const SEMBUF_BYTES = 6;
const GETVAL = 12;
const [DEFAULT_SEMMSL, INT_MAX] = [32000, 2 ** 31 - 1];

/** The four fields, each out of the way unless it is given. */
function limits({ semmsl = 1000, semmns = 1000, semopm = 1000, semmni = 1000 }): Values {
  return { 'kernel.sem': `${semmsl} ${semmns} ${semopm} ${semmni}` };
}

export default defineTest({
  name: 'kernel_sem',
  doc: `Each of the four fields of kernel.sem is an exact limit on semaphores.

    They are the semaphores in one set (SEMMSL), the semaphores in all sets (SEMMNS), the operations in one call
    (SEMOPM) and the number of sets (SEMMNI). The test runs in an IPC namespace of its own. See semget(2) and
    semop(2).`,
  needs: { tunables },
  covers: tunables,

  run: (context) =>
    inIpcNamespace(context, tunables, async (ipc) => {
      const { worker, verify } = ipc;
      const newSet = (size: number): Step<Outcome> => worker.call('semget', 'IPC_PRIVATE', size, CREATE);
      const remove = (id: Numeric): Step<Outcome> => worker.call('semctl', id, 0, 'IPC_RMID', 0);
      // A zeroed operation waits for the first semaphore to be 0, which it is.
      const operate = (id: Numeric, count: number): Step<Outcome> =>
        worker.call('semop', id, output(count * SEMBUF_BYTES, true), count);

      const operateTimed = (id: Numeric, count: number): Step<Outcome> =>
        worker.call('semtimedop', id, output(count * SEMBUF_BYTES, true), count, context.machine.longs(1, 0));

      const largest = newSet(7);

      await verify(limits({ semmsl: 7, semopm: 9 }), [
        succeeds('a set of exactly SEMMSL semaphores must be granted', largest),
        answers('a set of one more than SEMMSL must be refused', 'EINVAL', newSet(8)),
        succeeds('a call with exactly SEMOPM operations must be granted', operate(largest, 9)),
        answers('a call with one more than SEMOPM must be refused', 'E2BIG', operate(largest, 10)),
        succeeds('semtimedop must be granted exactly SEMOPM operations', operateTimed(largest, 9)),
        answers('semtimedop must be refused one more than SEMOPM', 'E2BIG', operateTimed(largest, 10)),
      ]);
      await verify(limits({ semmsl: 0, semopm: 1 }), [
        answers('a SEMMSL of 0 must allow no set', 'EINVAL', newSet(1)),
        succeeds('a set above a lowered SEMMSL must stay usable', worker.call('semctl', largest, 6, GETVAL, 0)),
      ]);
      await verify(limits({ semopm: 0 }), [
        answers('a SEMOPM of 0 must allow no operation', 'E2BIG', operate(largest, 1)),
      ]);
      await verify(limits({ semmsl: INT_MAX, semmns: INT_MAX, semopm: INT_MAX }), [
        succeeds('the largest limits must grant a set above the default SEMMSL', newSet(DEFAULT_SEMMSL + 1)),
        succeeds('the largest limits must grant a call of many operations', operate(largest, 2000)),
      ]);

      // The totals start from nothing in a fresh namespace.
      await unshare(context.machine, worker, 'ipc');
      const [whole, part] = [newSet(12), newSet(9)];
      await verify(limits({ semmns: 12, semopm: 600 }), [
        answers('a set of one more than SEMMNS must be refused', 'ENOSPC', newSet(13)),
        succeeds('a set of exactly SEMMNS semaphores must be granted', whole),
        succeeds('a SEMOPM above the default must grant exactly that many', operate(whole, 600)),
        answers('a SEMOPM above the default must refuse one more', 'E2BIG', operate(whole, 601)),
        remove(whole),
        succeeds('removing a set must give its semaphores back', part),
        stopsAfter(
          'all sets together must hold exactly SEMMNS semaphores',
          12 - 9,
          'ENOSPC',
          worker.repeat(20, 'semget', 'IPC_PRIVATE', 1, CREATE),
        ),
      ]);

      await unshare(context.machine, worker, 'ipc');
      await checkCount(ipc, { noun: 'set', allow: (semmni) => limits({ semmni }), get: ['semget', 2], remove });

      await unshare(context.machine, worker, 'ipc');
      const fill = (): Step<Outcome> => worker.repeat(20, 'semget', 'IPC_PRIVATE', 1, CREATE);
      await verify(limits({ semmni: 2, semmns: 5 }), [
        worker.tryWrite(tunablePath('kernel.sem'), `1000 5 1000 ${INT_MAX}\n`),
        stopsAfter('a SEMMNI that was refused must leave the old one in force', 2, 'ENOSPC', fill()),
      ]);
      await verify(limits({ semmns: 5 }), [
        stopsAfter('a set that SEMMNI refused must not count against SEMMNS', 5 - 2, 'ENOSPC', fill()),
      ]);
    }),
});
