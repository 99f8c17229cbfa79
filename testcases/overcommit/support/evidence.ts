// Tells a kernel that counts wrongly from a machine whose other processes move Committed_AS during a measurement.

/** One trial as one check sees it. */
export interface Observation {
  /** What was seen, in a form that is equal when the same happens again. */
  seen: bigint | boolean | string;
  right: boolean;
  /** The control shows that something else moved the figures, so this trial proves nothing. */
  disturbed: boolean;
}

export type Finding = 'right' | 'wrong' | 'unmeasured';

const MOST_TRIALS = 12;
const SAME_WRONG_TRIALS = 6;

/** Only the kernel's own deferred work can disturb a VM, and that passes. So any wrong result that recurs counts. */
function weighAlone(sound: Observation[], isComplete: boolean): Finding | undefined {
  const wrong = sound.filter(({ right }) => !right).length;
  if (wrong > 1) return 'wrong';
  if (sound.length > wrong && (wrong === 0 || isComplete)) return 'right';
  return undefined;
}

/** Another process can come and go between two readings unseen, but not in the same way time after time. */
function weighAmongOthers(sound: Observation[]): Finding | undefined {
  const last = sound.at(-1);
  if (last?.right) return 'right';
  return sound.filter(({ seen }) => seen === last?.seen).length >= SAME_WRONG_TRIALS ? 'wrong' : undefined;
}

/** What the trials so far show, or undefined if it takes another. `isAlone`: no other process runs on the machine. */
export function weigh(observations: readonly Observation[], isAlone: boolean): Finding | undefined {
  const sound = observations.filter(({ disturbed }) => !disturbed);
  const isComplete = observations.length >= MOST_TRIALS;
  return (isAlone ? weighAlone(sound, isComplete) : weighAmongOthers(sound)) ?? (isComplete ? 'unmeasured' : undefined);
}
