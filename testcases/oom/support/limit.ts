// A hog that outgrows its memory cgroup.
import { formatBytes, type Worker } from '../../../lib/index.ts';
import { account, actor, killOf, type Manner, type Scene, take } from '../../support/hog.ts';

export interface Group {
  cgroup: string;
  limit: bigint;
}

export interface Hogging {
  manner: Manner;
  /** What sets it apart in the check's name. */
  how?: string;
  /** Holds the hog to some nodes. */
  confine?: (hog: Worker) => PromiseLike<void>;
  /** The swap that it may fill besides, if that is more than a little. */
  swapBytes?: bigint;
}

export function nameOf({ manner, how }: Hogging): string {
  return `a hog of ${manner} memory must be killed at its cgroup's limit${how ? `, ${how}` : ''}`;
}

export async function checkKilledAtLimit(scene: Scene, { cgroup, limit }: Group, hogging: Hogging): Promise<void> {
  const { machine, check } = scene;
  const hog = await actor(scene, 'hog', { cgroup });
  await hogging.confine?.(hog);
  // What it held before it joined is charged to the group that it came from.
  const brought = (await machine.number(`/proc/${hog.pid}/status`, 'VmRSS:')) * 1024n;
  const bytes = 4n * limit + (hogging.swapBytes ?? 0n);
  const aftermath = await take(scene, hog, bytes, hogging.manner);
  const kill = killOf(hog, aftermath);
  const slack = limit / 10n; // page tables, and counters that lag
  // Pages on their way to swap and back are charged to the group, and are not the hog's.
  const least = hogging.swapBytes ? 0n : limit - slack;
  const isAtLimit = !!kill && kill.anonBytes >= least && kill.anonBytes <= limit + brought + slack;
  check.that(nameOf(hogging), isAtLimit && kill.inCgroup, {
    request: formatBytes(bytes),
    expected: `a cgroup's OOM kill at ${formatBytes(limit)}, plus up to ${formatBytes(brought)} from before it joined`,
    ...account(aftermath),
  });
  await hog.stop();
}
