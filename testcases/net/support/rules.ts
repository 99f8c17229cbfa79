// A tunable's promise as a table: one stimulus, and for each setting what must come of it.
import { findTunable } from '../../../lib/catalogue/index.ts';
import { entryName } from '../../../lib/catalogue/names.ts';
import type { Values } from '../../support/trials.ts';
import type { Family } from './addresses.ts';
import type { Scene } from './scene.ts';
import type { Layout, Stage } from './stage.ts';

export type Answer = number | string | boolean;

/** The tunable's value, or several settings in the order of writing; then what the probe must find. */
export type Row = readonly [setting: number | string | Values, expected: Answer];

export interface Rule extends Layout {
  /** One of each interface is named with `*`. A plain value is then for the link `near`. */
  tunable: string;
  /** Completes "the tunable must". */
  must: string;
  /** Settings for all rows. */
  given?: Values;
  rows: readonly Row[];
  probe: (scene: Scene) => Promise<Answer>;
  /** Why this machine cannot have a row's setting. */
  obstacle?: (stage: Stage, setting: Row[0]) => Promise<string | undefined>;
  /** Where a tunable of IPv4 holds for IPv6 too. */
  bothFamilies?: boolean;
  /** Each row gets a namespace of its own, since it leaves traces beyond its own hosts and port, or minds those of others. */
  fresh?: boolean;
  /** The kernel versions that make this promise, if not all that have the tunable. */
  since?: string;
  before?: string;
}

export const isFor = ({ tunable, bothFamilies }: Rule, family: Family): boolean =>
  bothFamilies || tunable.startsWith('net.ipv6.') === (family === 6);

export function settingsOf({ tunable }: Rule, [setting]: Row): Values {
  return typeof setting === 'object' ? setting : { [tunable.replace('*', 'near')]: setting };
}

/** The same in every run. */
export function checkName(rule: Rule, row: Row): string {
  const short = (name: string): string => name.replace(/^net\.\w+\.(conf\.|neigh\.)?/, '');
  const settings = Object.entries(settingsOf(rule, row)).map(([name, value]) => `${short(name)}=${value}`);
  return `${rule.tunable} must ${rule.must}, with ${settings.join(', ')}`;
}

export function coveredBy(rules: readonly Rule[]): string[] {
  return [...new Set(rules.map(({ tunable }) => entryName(tunable)))];
}

/** Rows for a tunable whose value the probe must find as it is. */
export const echoed = (...values: (number | string)[]): Row[] => values.map((value) => [value, value]);

/** Rows for a switch. */
export function offOn(off: Answer, on: Answer): Row[] {
  return [
    [0, off],
    [1, on],
  ];
}

const IN_FORCE = {
  either: (all: number, own: number) => all || own,
  both: (all: number, own: number) => all && own,
  larger: Math.max,
  own: (_: number, own: number) => own,
  copied: (_: number, own: number) => own,
};

/**
 * The rows for a tunable of each interface, from what each value in force must bring about. Every value is tried on
 * the link, and the first two in each pairing with `all`, by the catalogue's word on how they combine.
 */
export function combined(tunable: string, outcomes: Readonly<Record<number, Answer>>): Pick<Rule, 'tunable' | 'rows'> {
  const combines = findTunable(tunable)?.combines ?? 'own';
  const [low = 0, high = 1, ...others] = Object.keys(outcomes).map(Number);
  const pairs = [low, high].flatMap((all) => [low, high].map((own) => [all, own] as const));
  for (const value of others)
    pairs.push(
      [low, value],
      ...(combines === 'larger'
        ? ([
            [value, high],
            [high, value],
          ] as const)
        : []),
    );
  const rows = pairs.map(([all, own]): Row => [
    { [tunable.replace('*', 'all')]: all, [tunable.replace('*', 'near')]: own },
    outcomes[IN_FORCE[combines](all, own)]!,
  ]);
  return { tunable, rows };
}
