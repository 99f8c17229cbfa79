import { defineTest, type Outcome, output, type Step } from '../../lib/index.ts';
import { answers, succeeds } from '../support/trials.ts';
import { checkQuota, type Item } from './support/quota.ts';

const TUNABLE = 'fs.epoll.max_user_watches';
const [ADD, DELETE, MODIFY] = [1, 2, 3];
const EVENT_BYTES = 16;

interface Watch extends Item {
  again: Step<Outcome>;
  change: Step<Outcome>;
  closeTarget: Step<unknown>;
}

export default defineTest({
  name: 'epoll_max_user_watches',
  doc: `fs.epoll.max_user_watches is how many descriptors one user may watch, in all epoll instances together.

    One more gets ENOSPC, for root too. A watch gives its place back when it is deleted, or when its file or its
    instance is closed. See epoll(7).`,
  needs: { tunables: [TUNABLE], disruptive: true },
  covers: [TUNABLE],

  run: (context) =>
    checkQuota<Watch>(context, {
      tunable: TUNABLE,
      noun: 'watch',
      error: 'ENOSPC',
      largest: 2n ** 63n - 1n,
      holder(worker) {
        const instance = worker.must('epoll_create1', 0);
        return {
          ready: instance,
          item() {
            const target = worker.must('eventfd2', 0, 0);
            const control = (action: number): Step<Outcome> =>
              worker.call('epoll_ctl', instance, action, target, output(EVENT_BYTES, true));
            return {
              take: context.machine.batch([target, control(ADD)]).map(([, added]) => added),
              again: control(ADD),
              change: control(MODIFY),
              giveBack: control(DELETE),
              closeTarget: worker.must('close', target),
            };
          },
        };
      },
      more: ({ held, leaves }) => [
        succeeds('a watch must be open to change at the limit', held[0]!.change),
        answers('a watch that exists must get EEXIST at the limit too', 'EEXIST', held[0]!.again),
        held[1]!.closeTarget,
        leaves('closing a file must give back its watch', 1),
      ],
    }),
});
