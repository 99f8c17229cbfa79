import { type Cgroup, defineTest } from '../../lib/index.ts';
import type { Scene } from '../support/hog.ts';
import { BEFORE_V2, Listener, PATIENCE_MS } from '../support/listener.ts';
import { limitBytes, NEEDS, reclaimEasily, reclaimWithEffort, runOutAlive, stayWithin } from './support/loads.ts';

/** Of one event's listeners the last registered is told first. So, read in this order, a lower level never lags. */
const LEVELS = ['critical', 'medium', 'low'] as const;
type Level = (typeof LEVELS)[number];

/** Counts the events that a listener of each level hears while a fresh group bears a load. */
async function hear(
  scene: Scene,
  top: Cgroup,
  load: (scene: Scene, group: Cgroup) => Promise<unknown>,
  due?: Level,
): Promise<Record<Level, bigint>> {
  const group = await top.child();
  await group.limit(limitBytes(scene));
  const listener = await Listener.start(scene.machine);
  const counts = { low: 0n, medium: 0n, critical: 0n };
  const fds = { ...counts };
  for (const level of LEVELS) fds[level] = await listener.listen(group, level);
  await load(scene, group);
  if (due) await listener.polls(fds[due], 'POLLIN', PATIENCE_MS);
  for (const level of LEVELS) counts[level] = await listener.heard(fds[level]);
  return counts;
}

export default defineTest({
  name: 'pressure_levels',
  doc: `A cgroup's memory.pressure_level tells each listener of pressure at its level and above, and of no other.

    A group within its limit is silent. Reclaim that frees all it scans is low pressure, reclaim that frees a quarter
    is medium, and the way to an OOM kill is critical. It needs the memory controller of cgroup v1. See
    Documentation/admin-guide/cgroup-v1/memory.rst.`,
  needs: NEEDS,
  covers: ['memory.pressure_level'],
  typicalSeconds: 0.6,
  earlyTurn: BEFORE_V2,

  async run(scene) {
    const { machine, check } = scene;
    const top = await machine.memoryCgroup(1);

    const idle = await hear(scene, top, stayWithin);
    check.that('a group within its limit must be silent', idle.low + idle.medium + idle.critical === 0n, idle);

    const easy = await hear(scene, top, reclaimEasily, 'low');
    check.that('plain reclaim must signal low pressure', easy.low > 0n, easy);
    check.that('plain reclaim must not reach medium or critical listeners', easy.medium + easy.critical === 0n, easy);

    const hard = await hear(scene, top, reclaimWithEffort, 'medium');
    check.that('reclaim that frees a quarter must signal medium pressure', hard.medium > hard.critical, hard);
    check.that('a low listener must hear medium pressure', hard.low > 0n && hard.low >= hard.medium, hard);

    const dire = await hear(scene, top, runOutAlive, 'critical');
    check.that('the way to an OOM kill must signal critical pressure', dire.critical > 0n, dire);
    const isPassedDown = dire.medium > 0n && dire.medium >= dire.critical && dire.low >= dire.medium;
    check.that('low and medium listeners must hear critical pressure', isPassedDown, dire);
  },
});
