// A worker that takes memory until the kernel stops it, slowly enough for the way down to be watched.
import { type Context, type Step, type Worker, WorkerDiedError } from '../../../lib/index.ts';
import { max, min, sum } from '../../support/numbers.ts';
import { readZones } from '../../support/zones.ts';

export const LOCKED = 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_LOCKED';
/** The last bites are this fraction of the reserve, so the lowest point is seen to within that. */
const BITES_PER_RESERVE = 8n;
/** A dip below the floor has two seconds to end. */
const RECOVERY = { polls: 200, milliseconds: 10 };

/** An amount of free memory that must not stay below a floor. */
export interface Gauge {
  read: () => Step<bigint>;
  floor: bigint;
}

export interface Descent {
  /** The gauge's lowest reading, not counting dips that ended. */
  lowest: bigint;
  /** What became of the hog, as in "the hog was ...". */
  end: string;
}

const freeKbytes = ({ machine }: Context): Step<bigint> => machine.number('/proc/meminfo', 'MemFree:');

/** A worker that the OOM killer takes first. */
export async function startHog({ machine }: Context): Promise<Worker> {
  const hog = await machine.worker();
  await machine.batch([
    hog.write('/proc/self/oom_score_adj', '1000'),
    hog.call('prctl', 'PR_SET_THP_DISABLE', 1, 0, 0, 0),
  ]);
  return hog;
}

/** The result of a step, or undefined if its worker was killed. */
export async function unlessKilled<T>(step: PromiseLike<T>): Promise<T | undefined> {
  try {
    return await step;
  } catch (error) {
    if (error instanceof WorkerDiedError && ['SIGKILL', 'SIGTERM'].includes(error.ending.signal ?? ''))
      return undefined;
    throw error;
  }
}

/** The reading once it is back at the floor, or when the time for that is up. */
async function recover({ machine }: Context, { read, floor }: Gauge, reading: bigint): Promise<bigint> {
  for (let poll = 0; reading < floor && poll < RECOVERY.polls; poll++)
    [, reading] = await machine.batch([machine.sleep(RECOVERY.milliseconds), read()]);
  return reading;
}

/** Has the hog take memory bite by bite until it is killed or refused, or the gauge stays below its floor. */
export async function exhaust(context: Context, hog: Worker, reserveKbytes: bigint, gauge: Gauge): Promise<Descent> {
  const { mem, machine } = context;
  const page = machine.pageBytes;
  const [meminfo, zones, first] = await machine.batch([mem.meminfo(), readZones(machine), gauge.read()]);
  const withheld = sum(zones.map(({ managed, protection }) => min(managed, max(0n, ...protection)))) * page;
  const bottom = reserveKbytes * 1024n + withheld;
  const leastBite = max((reserveKbytes * 1024n) / BITES_PER_RESERVE, 16n * page);

  let [free, lowest] = [meminfo.bytes('MemFree'), await recover(context, gauge, first)];
  for (let left = meminfo.bytes('MemTotal'); left > 0n;) {
    if (lowest < gauge.floor) return { lowest, end: 'still being served' };
    const bite = max((free - bottom) / 2n, leastBite);
    const steps = [hog.mmap(bite, { flags: LOCKED }), freeKbytes(context), gauge.read()] as const;
    const result = await unlessKilled(machine.batch(steps));
    if (!result) return { lowest, end: 'killed' };
    const [{ error }, kbytes, reading] = result;
    if (error) return { lowest, end: `refused with ${error}` };
    lowest = min(lowest, await recover(context, gauge, reading));
    free = kbytes * 1024n;
    left -= bite;
  }
  return { lowest, end: 'granted more than all of RAM' };
}
