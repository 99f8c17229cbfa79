// Steps that a scene's worker takes as an ordinary user.
import type { Step } from '../../../lib/index.ts';
import { NOBODY } from '../../support/privileges.ts';
import type { Scene } from './scene.ts';

/** Only the effective ids change, so the worker is root again afterwards. */
export function asUser<T>({ machine, worker }: Scene, step: Step<T>, gid = NOBODY, ...groups: number[]): Step<T> {
  const steps = [
    worker.must('setgroups', groups.length, machine.ints(...groups)),
    worker.must('setresgid', -1, gid, -1),
    worker.must('setresuid', -1, NOBODY, -1),
    step,
    worker.must('setresuid', -1, 0, -1),
    worker.must('setresgid', -1, 0, -1),
    worker.must('prctl', 'PR_SET_PDEATHSIG', 'SIGKILL'), // a change of credentials clears it
  ] as const;
  return machine.batch(steps).map((results) => results[3]);
}
