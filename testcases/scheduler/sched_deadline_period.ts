import { defineTest, type Outcome, type Step } from '../../lib/index.ts';
import { answers, succeeds, verifier } from '../support/trials.ts';
import { release, requireReservation, reserve } from './support/deadline.ts';

const [MIN, MAX] = ['kernel.sched_deadline_period_min_us', 'kernel.sched_deadline_period_max_us'];
const [LEAST_US, MOST_US] = [20_000, 40_000];
const PERCENT = 30;

export default defineTest({
  name: 'sched_deadline_period',
  doc: `The period of a deadline task lies from kernel.sched_deadline_period_min_us to max_us, both included.

    Any other gets EINVAL. A task that gives no period is judged by its deadline. See sched_setattr(2).`,
  needs: { tunables: [MIN, MAX], disruptive: true },
  covers: [MIN, MAX],

  async run({ mem, machine, check }) {
    const worker = await machine.worker();
    const verify = verifier(check, mem);
    const ask = (periodNs: number, implied = false): Step<Outcome> =>
      reserve(machine, worker, { periodNs, percent: PERCENT, implied });
    const [ownMin, ownMax] = [Number(await mem.get(MIN)), Number(await mem.get(MAX))];
    const leastUs = Math.min(Math.max(LEAST_US, ownMin), ownMax);
    const mostUs = leastUs + MOST_US - LEAST_US;
    await requireReservation(machine, worker, { periodNs: leastUs * 1000, percent: PERCENT });

    // In this order the least is never above the greatest, which newer kernels refuse.
    await verify(
      { [MAX]: mostUs, [MIN]: leastUs },
      [false, true].flatMap((implied) => {
        const what = implied ? 'a deadline without a period' : 'a period';
        return [
          answers(`${what} 1 ns below the least must be refused`, 'EINVAL', ask(leastUs * 1000 - 1, implied)),
          succeeds(`${what} of exactly the least must be granted`, ask(leastUs * 1000, implied)),
          succeeds(`${what} of exactly the greatest must be granted`, ask(mostUs * 1000, implied)),
          answers(`${what} 1 ns above the greatest must be refused`, 'EINVAL', ask(mostUs * 1000 + 1, implied)),
        ];
      }),
    );
    // 10 s is too many nanoseconds for 32 bits.
    await verify({ [MAX]: Math.max(10_000_000, ownMin) }, [
      succeeds('raising the greatest must grant a period of 10 s', ask(Math.max(10_000_000, ownMin) * 1000)),
      // The bandwidth is held for up to a period after the task ends.
      ask(leastUs * 1000),
      release(machine, worker),
    ]);
  },
});
