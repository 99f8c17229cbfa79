// The OOM kill that an administrator asks for with SysRq-f, while memory is not short.
import { SkipError } from '../../../lib/index.ts';
import { actor, type Scene } from '../../support/hog.ts';
import { parseKills } from '../../support/oom-log.ts';

const TRIGGER = '/proc/sysrq-trigger';
const [MOST_POLLS, POLL_MS] = [3000, 10];

/** A kernel thread does the killing, some time after the request. */
async function victimSince({ machine }: Scene, start: number): Promise<number | undefined> {
  for (let poll = 0; poll < MOST_POLLS; poll++) {
    const log = (await machine.kernelLog()).slice(start);
    const [kill] = parseKills(log);
    if (kill || log.includes('OOM request ignored')) return kill?.pid;
    await machine.sleep(POLL_MS);
  }
  return undefined;
}

/** Neither panic_on_oom nor oom_kill_allocating_task applies to it, so the process with the highest score must go. */
export async function checkManualKill(scene: Scene, mode: number): Promise<void> {
  const { mem, machine, check } = scene;
  if (!(await machine.exists(TRIGGER))) throw new SkipError('the kernel has no SysRq (CONFIG_MAGIC_SYSRQ)');
  const [chosen, asker] = [await actor(scene, 'chosen', { adj: 1000 }), await actor(scene, 'asker')];
  const start = (await machine.kernelLog()).length;
  let victim: number | undefined;
  const lastWords = await machine.expectPanic(async () => {
    await machine.batch([mem.set('oom_kill_allocating_task', 1), mem.set('panic_on_oom', mode)]);
    await asker.write(TRIGGER, 'f');
    victim = await victimSince(scene, start);
    await machine.batch([mem.set('panic_on_oom', 0), mem.set('oom_kill_allocating_task', 0)]);
  });
  check.that(manualKillName(mode), victim === chosen.pid, {
    console: (lastWords && /Kernel panic.*/.exec(lastWords)?.[0].trim()) ?? 'no panic',
    expected: `process ${chosen.pid}, with oom_score_adj 1000, is killed`,
    found: victim === undefined ? 'no kill' : `process ${victim} was killed`,
  });
  if (!lastWords) await machine.batch([chosen.stop(), asker.stop()]);
}

export function manualKillName(mode: number): string {
  return `panic_on_oom=${mode} must kill one process and not panic when SysRq asks for an OOM kill`;
}
