// Whether the kernel holds a worker back. Far above a high limit, it sleeps for two seconds after each batch of pages.
import type { Step } from '../../../lib/index.ts';
import type { Load } from './load.ts';
import type { Stage } from './stage.ts';

/** Longer than the waits of reclaim itself. */
const WATCH_MS = 30;

export type Progress = 'held back' | 'finished or killed' | 'still running';

/** Sets a worker to fill its load, and watches until it is done or stays asleep. It takes no step afterwards. */
export async function watchFilling(stage: Stage, load: Load): Promise<Progress> {
  const { machine } = stage.context;
  const job = load.worker.background(load.fill());
  const sleepOf = (): Step<string | undefined> =>
    machine
      .tryRead(`/proc/${load.worker.pid}/status`)
      .map(({ data }) => /^State:\tD[^]*^voluntary_ctxt_switches:\t(\d+)/m.exec(data.toString())?.[1]);
  const progress = (): Step<Progress> =>
    machine.batch([sleepOf(), machine.sleep(WATCH_MS), sleepOf(), job.running]).map(([first, , second, running]) => {
      if (!running) return 'finished or killed';
      return first !== undefined && first === second ? 'held back' : 'still running';
    });
  await machine.batch([job.start, machine.sleep(WATCH_MS / 3)]);
  return stage.until(progress, (found) => found !== 'still running');
}
