import { defineTest } from '../../lib/index.ts';
import { inIpcNamespace, newQueue, send } from './support/ipc.ts';
import { answers, succeeds } from '../support/trials.ts';

const LIMITS = { 'of 0': 0, 'below the default': 101, 'above the default': 8195 };

export default defineTest({
  name: 'msgmax',
  doc: `kernel.msgmax is the size of the largest message, exact to the byte.

    It binds root too, and queues that exist already. The test runs in an IPC namespace of its own. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.msgmax', 'kernel.msgmnb'] },
  covers: ['kernel.msgmax'],

  run: (context) =>
    inIpcNamespace(context, ['kernel.msgmax', 'kernel.msgmnb'], async ({ worker, verify }) => {
      const queue = newQueue(worker);
      await verify({ 'kernel.msgmnb': 65536 }, [queue]);
      for (const [which, limit] of Object.entries(LIMITS)) {
        await verify({ 'kernel.msgmax': limit }, [
          succeeds(`a msgmax ${which} must take a message of exactly that size`, send(context, worker, queue, limit)),
          answers(`a msgmax ${which} must refuse one byte more`, 'EINVAL', send(context, worker, queue, limit + 1)),
        ]);
      }
    }),
});
