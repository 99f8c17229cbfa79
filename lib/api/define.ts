import type { Machine } from '../machine/machine.ts';
import type { Mem } from '../mem.ts';
import type { Checks } from './checks.ts';

/** An option of a testcase. The type of its default decides what it takes: an integer, a word, or nothing. */
export interface Option {
  /** One letter other than h, i and I, which every testcase has. */
  flag: string;
  /** One sentence for `-h`. */
  doc: string;
  /** The value when the option is not given. */
  default: bigint | string | boolean;
  /** The least integer allowed. */
  min?: bigint;
  /** The greatest integer allowed. */
  max?: bigint;
  /** The words allowed. */
  choices?: readonly string[];
}

/** A testcase's options by name. */
export type Options = Record<string, Option>;

/** The values that a testcase's options have on one line. */
export type OptionValues<O extends Options> = {
  [Name in keyof O]: O[Name]['default'] extends bigint ? bigint : O[Name]['default'] extends boolean ? boolean : string;
};

/** What a testcase needs. Where a machine lacks it, the test is skipped with the reason. */
export interface Needs {
  /** Runs as root. Implied by `tunables`. */
  root?: boolean;
  /** These exist and can be written. */
  tunables?: readonly string[];
  /** These files exist. */
  files?: readonly string[];
  /** /proc/meminfo has these items. */
  meminfo?: readonly string[];
  /** The kernel is this version or later. */
  kernel?: string;
  /** Workers can be pinned to this many CPUs. */
  cpus?: number;
  /** The kernel's messages can be read. */
  kernelLog?: boolean;
  /** It can starve the machine's other programs, as of memory: outside a VM, it runs only with `--allow-disruptive`. */
  disruptive?: boolean;
  /** It panics the machine or flips a one-way switch, so it runs only in a VM or with `--disposable`. */
  vm?: boolean;
}

/** What a testcase works with. */
export interface Context<O extends Options = Options> {
  /** Tunables and /proc/meminfo. */
  mem: Mem;
  /** Files, workers and system calls. */
  machine: Machine;
  /** Reports verdicts. A failed check does not stop the test. */
  check: Checks;
  /** The values of the options. */
  options: OptionValues<O>;
  /** Whether other programs may be starved: in a VM, or with `--allow-disruptive` or `--disposable`. */
  allowDisruptive: boolean;
  /** @internal */
  repeats: number;
  /** Adds a line to the test's log. */
  log: (text: string) => void;
}

/** A testcase as data. */
export interface Testcase<O extends Options = Options> {
  /** The command that runs it in a runtest file. */
  name: string;
  /** The promise that it checks, in Markdown. The first sentence is its summary. */
  doc: string;
  /** Its own options. */
  options?: O;
  /** What it needs of the machine. */
  needs?: Needs;
  /** The tunables whose behaviour it tests, by dotted name. */
  covers?: readonly string[];
  /** The limit for one iteration, 60 by default. Emulation and LTP_TIMEOUT_MUL scale it. */
  timeoutSeconds?: number;
  /** About how long an iteration takes under emulation, if more than a moment. Guests that share a run start the longest first. */
  typicalSeconds?: number;
  /**
   * It costs a reboot or a wait unless its guest is fresh, so such guests start it before all others, the lowest first.
   * @internal
   */
  earlyTurn?: number;
  /**
   * Its scene is dear, so `run` sets it up once and makes its checks `repeats` times.
   * @internal
   */
  sharesSetup?: boolean;
  /** One iteration. Throw a `SkipError` where the rest does not apply; any other exception makes the test broken. */
  run(context: Context<O>): Promise<void>;
}

/** Declares a testcase. A testcase file has the result as its default export. */
export function defineTest<O extends Options = Record<never, Option>>(testcase: Testcase<O>): Testcase<O> {
  const { name, doc, options = {} } = testcase;
  if (typeof name !== 'string' || !/^\w[\w.+-]*$/.test(name)) {
    throw new TypeError(`a testcase's name is one word of letters, digits and _.+-, not ${JSON.stringify(name)}`);
  }
  if (typeof doc !== 'string' || !doc.trim()) throw new TypeError(`${name} needs a doc`);
  if (typeof testcase.run !== 'function') throw new TypeError(`${name} needs a run function`);
  const taken = new Set('hiI');
  for (const [key, option] of Object.entries<Option>(options)) {
    if (!/^[a-zA-Z]$/.test(option.flag) || taken.has(option.flag)) {
      throw new TypeError(`${name}: the flag of ${key} must be one letter that is not taken, not -${option.flag}`);
    }
    if (!['bigint', 'string', 'boolean'].includes(typeof option.default)) {
      throw new TypeError(`${name}: the default of ${key} must be a bigint (such as 50n), a string or false`);
    }
    taken.add(option.flag);
  }
  return testcase;
}

/** A testcase's doc without the indentation that it has in the source. */
export function docOf({ doc }: Pick<Testcase, 'doc'>): string {
  const margins = [...doc.matchAll(/\n( *)\S/g)].map(([, margin]) => margin!.length);
  return doc.replace(new RegExp(`\n {0,${Math.min(80, ...margins)}}`, 'g'), '\n').trim();
}

export function summaryOf(testcase: Pick<Testcase, 'doc'>): string {
  return docOf(testcase)
    .split(/(?<=\.)\s|\n\n/)[0]!
    .replaceAll('\n', ' ');
}
