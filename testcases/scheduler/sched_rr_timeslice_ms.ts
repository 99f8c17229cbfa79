import { defineTest, output, SkipError, type Step } from '../../lib/index.ts';
import { describe } from '../support/trials.ts';

const TUNABLE = 'kernel.sched_rr_timeslice_ms';
const DEFAULT_MS = 100;

export default defineTest({
  name: 'sched_rr_timeslice_ms',
  doc: `kernel.sched_rr_timeslice_ms is the turn of a SCHED_RR task, rounded up to whole ticks.

    0 or less brings back the default of 100 ms, which the file then shows. See sched_rr_get_interval(2).`,
  needs: { tunables: [TUNABLE] },
  covers: [TUNABLE],

  async run({ mem, machine, check }) {
    const worker = await machine.worker();
    const milliseconds = (call: string, of: string | number): Step<number> =>
      worker.call(call, of, output(16)).map(({ data }) => {
        const [seconds, nanoseconds] = machine.readLongs(data).map(Number);
        return seconds! * 1e3 + nanoseconds! / 1e6;
      });
    const { error } = await worker.call('sched_setscheduler', 0, 'SCHED_RR', machine.ints(1));
    if (error)
      throw new SkipError(`cannot make a SCHED_RR task, which takes CAP_SYS_NICE and real-time bandwidth: ${error}`);
    const tickMs = await milliseconds('clock_getres', 'CLOCK_MONOTONIC_COARSE');
    // A tick need not be a whole number of nanoseconds.
    const ticksIn = (ms: number): number => Math.ceil(ms / tickMs - 0.01);

    for (const [name, written, meant] of [
      ['the least value must give a turn of one tick', 1, 1],
      ['a turn must be rounded up to whole ticks', 41, 41],
      ['a turn of whole ticks must be exact', 2500, 2500],
      ['0 must bring back the default turn', 0, DEFAULT_MS],
      ['a negative value must bring back the default turn', -1, DEFAULT_MS],
    ] as const) {
      // The turn is not the default just before.
      const [, turnMs, shown] = await mem.under({ [TUNABLE]: 2 * DEFAULT_MS }, [
        mem.trySet(TUNABLE, written),
        milliseconds('sched_rr_get_interval', 0),
        mem.get(TUNABLE),
      ]);
      const details = { settings: describe({ [TUNABLE]: written }), turn: `${turnMs} ms`, tick: `${tickMs} ms` };
      check.equal(name, `${ticksIn(turnMs)} ticks`, `${ticksIn(meant)} ticks`, details);
      // Older kernels go on showing what was written.
      if (written <= 0 && machine.atLeast('5.10'))
        check.equal(`after a write of ${written} the file must show the default`, shown, `${DEFAULT_MS}`, details);
    }
  },
});
