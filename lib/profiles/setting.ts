// A profile as plain data, whichever tool's files it came from. The journal keeps it for --resume.
import { findTunable, type Tunable } from '../catalogue/index.ts';
import { MM, NODES, SYSCTL, tunableName } from '../catalogue/names.ts';

/** Regular expressions that a machine's /proc/cpuinfo and `uname` must match. */
export interface Condition {
  cpuinfo?: string;
  uname?: string;
}

export interface Setting {
  path: string;
  value: string;
  /** `file:line` */
  where: string;
  /** The earlier lines for the same key that it replaces, each as `file:line (value)`. */
  overrides?: string[];
  /** The path is a pattern. */
  glob?: boolean;
  /** Marked with `-`: the key may be missing. */
  optional?: boolean;
  /** tuned's `=>` and `=<`: a value beyond this one is left alone. */
  bound?: 'at least' | 'at most';
  /** The file in debugfs that tuned writes where the path does not exist. */
  fallback?: string;
  when?: Condition;
  /** Later settings of the same path, which take its place on a machine that meets their conditions. */
  alternatives?: Setting[];
  /** Why its value cannot be known. */
  unknown?: string;
}

export interface Profile {
  /** In the order in which they are written. Of several for one path, the last that applies is judged. */
  settings: Setting[];
  /** The paths that globs leave alone, as a line names them. */
  named: string[];
  /** The modules that are loaded at boot. */
  modules: string[];
}

/** Dotted for a tunable, and otherwise the path. */
export const nameOf = ({ path }: Setting): string => tunableName(path);

/** The catalogue's entry for a file. /proc/sys/mm/ksm/run has none, although its dotted name is that of one. */
export function entryAt(path: string): Tunable | undefined {
  const isPlaced = [SYSCTL, MM, NODES].some((folder) => path.startsWith(folder));
  return isPlaced && !/^\/proc\/sys\/(mm|memory)\//.test(path) ? findTunable(tunableName(path)) : undefined;
}

export function wantedBy({ bound, value }: Setting): string {
  return bound ? `${bound} ${value}` : value;
}

export function placeOf(setting: Setting): string {
  return `${setting.where} (${wantedBy(setting)})`;
}

/** The places that a later setting of the same path inherits as overridden. */
export function overriddenWith(earlier: Setting): string[] {
  const KEPT = 10;
  return [...(earlier.overrides ?? []), placeOf(earlier)].slice(-KEPT);
}

/** One setting for each path, in the order of their last writes. A condition makes none override another. */
export function effectiveSettings(settings: readonly Setting[]): Setting[] {
  const byPath = new Map<string, Setting>();
  for (const setting of settings) {
    const earlier = byPath.get(setting.path);
    if (earlier && setting.when) {
      earlier.alternatives = [...(earlier.alternatives ?? []), setting];
      continue;
    }
    const inherited = earlier && !earlier.when ? overriddenWith(earlier) : [];
    byPath.delete(setting.path);
    byPath.set(setting.path, { ...setting, overrides: [...inherited, ...(setting.overrides ?? [])] });
  }
  return [...byPath.values()];
}
