// The only link between the runner and the reports. `JournalEvent`s are stored, one JSON object per line, so a
// change to them that an older journal does not satisfy needs a new JOURNAL_VERSION and a migration.

export const JOURNAL_VERSION = 1;

/** `fail`: the kernel broke a promise. `broken`: the test could not do its job. `skip`: does not apply here. */
export type Verdict = 'pass' | 'fail' | 'broken' | 'skip' | 'warn';

export type Status = Verdict | 'not-run';

/** A request for memory beside its computed limit, for charts. Sizes are decimal text: they can pass 2^53. */
export interface RequestFigure {
  mode: number;
  bytes: string;
  /** The largest request that should be granted. Absent where there is no limit (mode 1). */
  limitBytes?: string;
  granted: boolean;
}

export interface Check {
  verdict: Verdict;
  /** The promise that was checked. Shipped testcases keep measured figures out of it, so runs can be compared. */
  name: string;
  /** Why a check was skipped. */
  reason?: string;
  /** Labelled figures in reading order, ready to print. A value may have several lines. */
  details?: Record<string, string>;
  request?: RequestFigure;
  /** The shipped finding that this failure is, unless the run is strict. */
  known?: string;
}

export interface Facts {
  release: string;
  cmdline: string;
  /** As `uname -m` prints it. */
  arch: string;
  distribution: string;
  distributionVersion: string;
  pageBytes: number;
  ramBytes: number;
  swapBytes: number;
  cpus: number;
  taint: number;
  /** Starting values by dotted name (`vm.swappiness`); `null` for a file that exists but holds no steady value. */
  tunables: Record<string, string | null>;
  /** The catalogue's entries that were looked for, beside all files of vm, kernel, fs and user. None, if absent. */
  sought?: string[];
}

/** One runtest line, or one setting of a profile. */
export interface PlannedTest {
  /** The tag, made unique within the run. */
  name: string;
  suite: string;
  command: string;
  /** The place of the line in the plan before sharding, from 0. */
  position: number;
  /** Only for a setting: what it asks for, and its `file:line`. */
  origin?: { value: string; where: string };
}

export interface Shard {
  /** From 1 to `count`. */
  index: number;
  count: number;
  /** A digest of the plan before sharding: equal for shards that belong together. */
  plan: string;
}

/** Always first, and only once: a resumed run appends to the journal without repeating it. */
export interface RunEvent {
  type: 'run';
  version: number;
  tunecheck: string;
  startedAt: string;
  /** Unique labels, such as `debian:6.1` or `ssh://lab3`. Every test runs `repeat` times on each. */
  machines: string[];
  tests: PlannedTest[];
  repeat: number;
  shard?: Shard;
  /** What `--resume` needs to go on. Reports do not read it. */
  settings: Record<string, unknown>;
}

/** A machine is ready. Sent again by a resumed run; never sent for a machine that did not come up. */
export interface MachineEvent {
  type: 'machine';
  machine: string;
  facts: Facts;
  /** Tells a resumed run whether the machine has restarted since. */
  bootId?: string;
}

/** Names one execution of a test. */
export interface Attempt {
  machine: string;
  test: string;
  /** From 1 to the run's `repeat`. */
  round: number;
}

export interface StartEvent extends Attempt {
  type: 'start';
}

/** A later result of the same attempt replaces an earlier one: `--resume` runs what was `not-run` or denied. */
export interface ResultEvent extends Attempt {
  type: 'result';
  /** `fail` or `broken` exactly when a check is. */
  status: Status;
  /** Set for `skip` and `not-run`, where `checks` may be empty. */
  reason?: string;
  /** Set for a `skip` for want of root or write access: the cause and the cure. `--resume` runs the test again. */
  denied?: string;
  seconds: number;
  /** Capped for a test that reports thousands; `counts` covers them all. */
  checks: Check[];
  counts: Record<Verdict, number>;
  /** The start and end of what the test printed. */
  log: string;
  /** Kernel messages during the test, or the console's last lines after a panic. */
  kernelLog: string;
  /** Of an outside command. */
  exitCode?: number;
  /** A shell command that runs this test alone on the same machine. */
  rerun: string;
  /**
   * The reason from the known-failures file, if it lists this test on this kernel, whatever the status. Or else the
   * findings, if they are all that failed.
   */
  known?: string;
}

/** Whether the test is still owed: it was asked for and applies, but did not run. */
export function isGap({ status, denied }: ResultEvent): boolean {
  return status === 'not-run' || denied !== undefined;
}

/** For the user's eyes, beside the results. `error` (a machine was lost, a restore failed) makes the run exit 3. */
export interface NoticeEvent {
  type: 'notice';
  level: 'info' | 'warning' | 'error';
  machine?: string;
  text: string;
}

/** `--resume` took over here. Errors and an end before it no longer decide the exit code. */
export interface ResumeEvent {
  type: 'resume';
  startedAt: string;
}

/** Missing when the controller was killed. Before it, every attempt has a result, if only `not-run`. */
export interface EndEvent {
  type: 'end';
  seconds: number;
  interrupted: boolean;
}

export type JournalEvent = RunEvent | MachineEvent | StartEvent | ResultEvent | NoticeEvent | ResumeEvent | EndEvent;

/** Raw bytes that a test printed. They go to its log file, not into the journal. */
export interface OutputEvent extends Attempt {
  type: 'output';
  bytes: Uint8Array;
}

/** Raw bytes from a guest's console. They go to the console log, not into the journal. */
export interface ConsoleEvent {
  type: 'console';
  machine: string;
  bytes: Uint8Array;
}

export type Event = JournalEvent | OutputEvent | ConsoleEvent;

/** Takes events as they happen. Machines run side by side, so their events interleave. */
export type Listener = (event: Event) => void;
