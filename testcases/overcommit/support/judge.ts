// The checks that the rig's trials support.
import type { Details } from '../../../lib/index.ts';
import { max } from '../../support/numbers.ts';
import { marginBytes } from './accounting.ts';
import { type Observation, weigh } from './evidence.ts';
import { exact } from './figures.ts';
import type { Request } from './requests.ts';
import { type Rig, runTrial, type Setup, type Trial } from './rig.ts';
import { UNSHIELDED } from './shield.ts';

export type Answer = 'granted' | 'refused';

/** The trials of one request by number. Each is run when first asked for, so several checks can share them. */
export interface Series {
  trial: (index: number) => Promise<Trial>;
  /** Why none may be run, if that is so. */
  objection?: string;
}

export function seriesOf(run: () => Promise<Trial>): Series {
  const trials: Promise<Trial>[] = [];
  return { trial: (index) => (trials[index] ??= run()) };
}

function trialsOf(rig: Rig, request: Request, setup: Setup): Series {
  const { shield } = rig;
  const { mode = 2 } = setup;
  // A request is charged before it is refused, so for an instant even a refused one counts against others.
  const isTooVast = mode === 2 && shield.bytes > 0n && request.bytes > shield.bytes / 2n;
  const objection = setup.objection ?? shield.objections[mode] ?? (isTooVast ? UNSHIELDED : undefined);
  return { ...seriesOf(() => runTrial(rig, request, setup)), objection };
}

function readings({ committed: { before, held, after, idle } }: Trial): string {
  return `${before / 1024n} kB before, ${held / 1024n} held, ${after / 1024n} released, ${idle / 1024n} when idle`;
}

/** Gives the trial that settles a check, or skips the check if none does. */
export async function settle(
  { machine, check }: Rig,
  name: string,
  series: Series,
  observe: (trial: Trial) => Observation,
): Promise<Trial | undefined> {
  if (series.objection) return void check.skip(name, series.objection);
  const observations: Observation[] = [];
  for (;;) {
    const trial = await series.trial(observations.length);
    observations.push(observe(trial));
    const finding = weigh(observations, machine.kind === 'vm');
    if (finding === 'unmeasured') {
      const moved = trial.isSameMemory ? 'Committed_AS' : 'RAM, swap or the huge page pool';
      check.skip(name, `could not measure: ${moved} did not hold still in ${observations.length} trials`, {
        'last trial': readings(trial),
      });
      return undefined;
    }
    if (finding)
      return series.trial(observations.findLastIndex((o) => !o.disturbed && o.right === (finding === 'right')));
  }
}

/** An answer near the limit counts only if Committed_AS was where it should be, and nobody else moved it. */
export function observeAnswer({ machine }: Rig, trial: Trial, expected: Answer): Observation {
  const { before, after, idle } = trial.committed;
  // In a VM, a change across the request is the kernel's own leak, and the answer stands.
  const isStill = trial.isOnTarget && idle === after && (machine.kind === 'vm' || after === before);
  const right = trial.granted === (expected === 'granted');
  return { seen: trial.granted, right, disturbed: !isStill || !trial.isSameMemory };
}

export function describe(trial: Trial): Details {
  const { mode = 2, roomBytes, adminBytes = 0n, userBytes = trial.shieldBytes } = trial.setup;
  return {
    settings: `mode ${mode}, admin_reserve_kbytes ${adminBytes / 1024n}, user_reserve_kbytes ${userBytes / 1024n}`,
    limit: trial.limit,
    room:
      roomBytes === undefined
        ? undefined
        : `${exact(roomBytes)} = limit - committed${trial.shieldBytes ? ' - user reserve' : ''}`,
    committed: readings(trial),
  };
}

/** Checks by how much Committed_AS has changed once the request is held, released or refused. */
async function checkChange(
  rig: Rig,
  name: string,
  series: Series,
  moment: 'held' | 'released' | 'refused',
  expected: bigint,
): Promise<void> {
  const change = ({ committed }: Trial): bigint => committed[moment === 'held' ? 'held' : 'after'] - committed.before;
  const trial = await settle(rig, name, series, (trial) => {
    const right = change(trial) === expected;
    // Others would not hit the exact figure by chance, so only a wrong one needs the control.
    const hasMoved = !right && trial.committed.idle !== trial.committed.after;
    return { seen: change(trial), right, disturbed: hasMoved || (moment === 'refused' && trial.granted) };
  });
  if (!trial) return;
  rig.check.that(name, change(trial) === expected, {
    expected: `Committed_AS changes by ${exact(expected)}`,
    found: `${exact(change(trial))}; the request was ${trial.granted ? 'granted' : 'refused'}`,
    ...describe(trial),
  });
}

/** Far from the limit, a request adds exactly its cost to Committed_AS, and its release takes that off again. */
export async function checkCost(
  rig: Rig,
  what: string,
  request: Request,
  cost: bigint,
  setup: Setup = {},
): Promise<void> {
  const series = trialsOf(rig, request, setup);
  await checkChange(rig, `${what} must be charged ${cost ? 'in full' : 'nothing'}`, series, 'held', cost);
  await checkChange(rig, `${what} must leave no charge once released`, series, 'released', 0n);
}

/** Checks an answer that must not depend on Committed_AS: one of modes 0 and 1, or one to a request that is free. */
export async function checkAnswer(
  rig: Rig,
  name: string,
  expected: Answer,
  request: Request,
  setup: Setup,
): Promise<void> {
  const series = trialsOf(rig, request, setup);
  const trial = await settle(rig, name, series, (trial) => ({
    ...observeAnswer(rig, trial, expected),
    disturbed: !trial.isSameMemory,
  }));
  if (!trial) return;
  const { mode = 2 } = setup;
  const { ramBytes, swapBytes } = rig.memory;
  const limitBytes = mode === 0 ? ramBytes + swapBytes : undefined;
  rig.check.request(
    name,
    expected,
    { mode, bytes: request.bytes, granted: trial.granted, limitBytes },
    {
      'RAM and swap': limitBytes && `${exact(limitBytes)} = ${exact(ramBytes)} + ${exact(swapBytes)}`,
      ...describe(trial),
    },
  );
}

/** Where mode 2 must draw the line for a request. */
export interface Edge extends Omit<Setup, 'mode' | 'roomBytes'> {
  /** What the reserves keep from this process, and why. */
  heldBack?: { bytes: bigint; sum: string };
  /** How far the counter may be off at that moment, either way. */
  driftBytes?: bigint;
}

/** Since Linux 5.9 the switch to mode 2 makes the counter exact. */
function driftAfterSwitch({ machine, memory }: Rig): bigint {
  return machine.atLeast('5.9') ? 0n : marginBytes(memory, machine);
}

/** Mode 2 grants a request that stays a page below the limit, and refuses one that reaches it. Gives the latter. */
export async function checkEdge(rig: Rig, what: string, request: Request, edge: Edge = {}): Promise<Trial | undefined> {
  const { bytes, lagBytes = 0n } = request;
  const { heldBack, driftBytes = driftAfterSwitch(rig) } = edge;
  const [page, heldBytes] = [rig.machine.pageBytes, heldBack?.bytes ?? 0n];

  async function side(name: string, expected: Answer, spareBytes: bigint): Promise<Trial | undefined> {
    const series = trialsOf(rig, request, { ...edge, roomBytes: bytes + heldBytes + spareBytes });
    const trial = await settle(rig, name, series, (trial) => observeAnswer(rig, trial, expected));
    if (!trial) return undefined;
    const asked = { mode: 2, bytes, limitBytes: max(bytes + spareBytes - page, 0n), granted: trial.granted };
    rig.check.request(name, expected, asked, {
      expected: `${expected}: a request must be less than the room${heldBack ? ' minus what is held back' : ''}`,
      ...describe(trial),
      'held back': heldBack && `${exact(heldBytes)} = ${heldBack.sum}`,
      margin: `${exact(driftBytes + lagBytes)} for the per-CPU counters`,
    });
    return trial;
  }

  await side(`${what} must be granted just below the limit`, 'granted', page + driftBytes);
  return side(`${what} must be refused at the limit`, 'refused', -driftBytes - lagBytes);
}

/** All that holds for a path which is charged: its cost, both sides of the limit, and that a refusal is free. */
export async function checkCharged(rig: Rig, what: string, request: Request): Promise<void> {
  await checkCost(rig, what, request, request.bytes);
  const atLimit = await checkEdge(rig, what, request);
  const name = `${what} must leave no charge when refused`;
  if (atLimit?.granted) return rig.check.skip(name, 'the kernel did not refuse it');
  // Further trials ask far beyond the limit, where other processes cannot turn the refusal into a grant.
  const beyond = trialsOf(rig, request, { roomBytes: -rig.size });
  const trial: Series['trial'] = async (index) => (index === 0 && atLimit) || beyond.trial(index);
  await checkChange(rig, name, { ...beyond, trial }, 'refused', 0n);
}

/** A request that is refused for another reason than the limit must leave no charge. */
export async function checkRefusalIsFree(rig: Rig, what: string, request: Request): Promise<void> {
  const name = `${what} must leave no charge`;
  const series = trialsOf(rig, request, { mode: 1 });
  if ((await series.trial(0)).granted) return rig.check.skip(name, 'the kernel did not refuse it');
  await checkChange(rig, name, series, 'refused', 0n);
}

/** All that holds for a path which is not charged. */
export async function checkFree(rig: Rig, what: string, request: Request): Promise<void> {
  await checkCost(rig, what, request, 0n);
  await checkAnswer(rig, `${what} must be granted beyond the limit`, 'granted', request, { roomBytes: -rig.size });
}
