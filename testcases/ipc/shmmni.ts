import { defineTest } from '../../lib/index.ts';
import { checkCount, inIpcNamespace } from './support/ipc.ts';

const tunables = ['kernel.shmmni'];

export default defineTest({
  name: 'shmmni',
  doc: `kernel.shmmni is how many shared memory segments may exist.

    The test runs in an IPC namespace of its own. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables },
  covers: tunables,

  run: (context) =>
    inIpcNamespace(context, tunables, (ipc) =>
      checkCount(ipc, {
        noun: 'segment',
        allow: (count) => ({ 'kernel.shmmni': count }),
        get: ['shmget', 1],
        remove: (id) => ipc.worker.call('shmctl', id, 'IPC_RMID', 0),
      }),
    ),
});
