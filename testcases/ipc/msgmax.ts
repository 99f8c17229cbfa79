import { defineTest, type Numeric, type Outcome, output, type Step } from '../../lib/index.ts';
import { inIpcNamespace, newQueue, send } from './support/ipc.ts';
import { answers, succeeds, yields } from '../support/trials.ts';

const LIMITS = { 'of 0': 0, 'below the default': 101, 'above the default': 8195 };
const MSG_COPY = 0o40000;
const TYPE_BYTES = 8;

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
      const long = LIMITS['above the default'];
      const receive = (which: Numeric, flags: string): Step<string> =>
        worker
          .call('msgrcv', queue, output(TYPE_BYTES + 2 * long), 2 * long, which, flags)
          .map(
            ({ error, data }) => error ?? `${data.subarray(TYPE_BYTES).filter((byte) => byte === 0x78).length} bytes`,
          );
      const claim = (bytes: bigint): Step<Outcome> =>
        worker.call('msgsnd', queue, context.machine.longs(1, 0), bytes, 'IPC_NOWAIT');
      await verify({ 'kernel.msgmnb': 65536 }, [queue]);
      for (const [which, limit] of Object.entries(LIMITS)) {
        await verify({ 'kernel.msgmax': limit }, [
          succeeds(`a msgmax ${which} must take a message of exactly that size`, send(context, worker, queue, limit)),
          answers(`a msgmax ${which} must refuse one byte more`, 'EINVAL', send(context, worker, queue, limit + 1)),
        ]);
      }

      // The queue holds the messages that were taken, in that order.
      const name = 'MSG_COPY must copy a message of exactly msgmax bytes whole';
      const copy = await receive(2, `IPC_NOWAIT|${MSG_COPY}`);
      if (copy === 'ENOSYS') context.check.skip(name, 'the kernel has no MSG_COPY (CONFIG_CHECKPOINT_RESTORE)');
      else context.check.equal(name, copy, `${long} bytes`, { settings: `kernel.msgmax=${long}` });
      await verify({ 'kernel.msgmax': 1 }, [
        receive(0, 'IPC_NOWAIT'),
        receive(0, 'IPC_NOWAIT'),
        yields(
          'a message above a lowered msgmax must still be received whole',
          receive(0, 'IPC_NOWAIT'),
          `${long} bytes`,
        ),
      ]);
      await verify({ 'kernel.msgmax': 2 ** 31 - 1 }, [
        succeeds('the largest msgmax must take what was refused', send(context, worker, queue, long + 1)),
        answers('the largest msgmax must refuse a size of 2^32 and a byte', 'EINVAL', claim(2n ** 32n + 1n)),
        answers('the largest msgmax must refuse a size that is negative as a long', 'EINVAL', claim(-1n)),
      ]);
    }),
});
