import { defineTest, type Outcome, output, type Step } from '../../lib/index.ts';
import { answers, stopsAfter, succeeds, type Values, yields } from '../support/trials.ts';
import { shapeOf, withQueues } from './support/mqueue.ts';

const tunables = ['msg_max', 'msgsize_max', 'msg_default', 'msgsize_default'].map((name) => `fs.mqueue.${name}`);
/** What not even CAP_SYS_RESOURCE may pass. */
const HARD = { messages: 65536, bytes: 16 * 2 ** 20 };
const LIMITS = {
  'the least limits': { messages: 1, bytes: 128 },
  'limits above the defaults': { messages: 13, bytes: 8195 },
};

/** In the order of `tunables`. */
function settings(...values: number[]): Values {
  return Object.fromEntries(values.map((value, at) => [tunables[at]!, value]));
}

export default defineTest({
  name: 'mqueue_sizes',
  doc: `fs.mqueue.msg_max and msgsize_max bound the POSIX message queue that a user may ask for.

    CAP_SYS_RESOURCE is bound only by 65,536 messages and 16 MiB. A queue whose creator does not say gets msg_default and
    msgsize_default, cut down to those limits. The test runs in an IPC namespace of its own. See mq_overview(7).`,
  needs: { tunables },
  covers: tunables,

  run: (context) =>
    withQueues(context, tunables, async ({ verify, exempt, user, create }) => {
      for (const [which, { messages, bytes }] of Object.entries(LIMITS)) {
        const queue = create(user, { messages, bytes });
        const send = (times: number, size: number): Step<Outcome> =>
          user.repeat(times, 'mq_timedsend', queue, output(size, true), size, 0, 0);
        const [longer, wider] = [
          { messages: messages + 1, bytes },
          { messages, bytes: bytes + 1 },
        ];
        await verify(settings(messages, bytes), [
          succeeds(`${which} must grant a queue of exactly that shape`, queue),
          answers(`${which} must refuse one message more than msg_max`, 'EINVAL', create(user, longer)),
          answers(`${which} must refuse one byte more than msgsize_max`, 'EINVAL', create(user, wider)),
          answers(
            `${which} must refuse 2^32 messages more`,
            'EINVAL',
            create(user, { messages: messages + 2 ** 32, bytes }),
          ),
          answers(`${which} must refuse 2^32 bytes more`, 'EINVAL', create(user, { messages, bytes: bytes + 2 ** 32 })),
          succeeds(`${which} must exempt CAP_SYS_RESOURCE from msg_max`, create(exempt, longer)),
          succeeds(`${which} must exempt CAP_SYS_RESOURCE from msgsize_max`, create(exempt, wider)),
          stopsAfter(
            `${which} must give a queue that holds exactly so much`,
            messages,
            'EAGAIN',
            send(2 * messages, bytes),
          ),
        ]);
      }
      await verify(settings(HARD.messages, HARD.bytes), [
        succeeds('the largest msg_max must grant that many', create(user, { ...HARD, bytes: 1 })),
        succeeds('the largest msgsize_max must grant that size', create(user, { ...HARD, messages: 1 })),
        succeeds('CAP_SYS_RESOURCE must be granted both hard limits at once', create(exempt, HARD)),
        answers(
          'nobody must be granted more messages than the hard limit',
          'EINVAL',
          create(exempt, { messages: HARD.messages + 1, bytes: 1 }),
        ),
        answers(
          'nobody must be granted larger messages than the hard limit',
          'EINVAL',
          create(exempt, { messages: 1, bytes: HARD.bytes + 1 }),
        ),
      ]);

      const plain = (worker = user): Step<string> => shapeOf(context, worker, create(worker));
      await verify(settings(30, 20000, 17, 9000), [
        yields('a queue must get msg_default and msgsize_default', plain(), '17 messages of 9000 bytes'),
      ]);
      await verify(settings(3, 200, 17, 9000), [
        yields('defaults above the limits must be cut down to them', plain(), '3 messages of 200 bytes'),
        yields('the defaults must be cut down for CAP_SYS_RESOURCE too', plain(exempt), '3 messages of 200 bytes'),
      ]);
    }),
});
