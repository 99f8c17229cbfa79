import { defineTest } from '../../lib/index.ts';
import { checkCount, inIpcNamespace } from './support/ipc.ts';

const tunables = ['kernel.msgmni'];

export default defineTest({
  name: 'msgmni',
  doc: `kernel.msgmni is how many message queues may exist.

    The test runs in an IPC namespace of its own. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables },
  covers: tunables,

  run: (context) =>
    inIpcNamespace(context, tunables, (ipc) =>
      checkCount(ipc, {
        noun: 'queue',
        allow: (count) => ({ 'kernel.msgmni': count }),
        get: ['msgget'],
        remove: (id) => ipc.worker.call('msgctl', id, 'IPC_RMID', 0),
      }),
    ),
});
