// From a suite's name to its runtest file: shipped, in an LTP install, or a user's own.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../base/errors.ts';
import { packageRoot } from '../base/paths.ts';
import { quote } from '../base/units.ts';
import { parseRuntest, readRuntest, type Runtest } from '../inputs/runtest.ts';

/** In the order in which `all` runs them. `mm` adds nothing of its own. */
export const SHIPPED_SUITES = [
  'overcommit',
  'vm',
  'pressure',
  'sysctl',
  'ksm',
  'thp',
  'hugetlb',
  'numa',
  'memcg',
  'net',
  'mm',
];

export interface Suite extends Runtest {
  /** What names it on the command line. */
  name: string;
}

/** Reads a file of an LTP install that is on another machine. Undefined if there is none. */
export type RemoteReader = (file: string) => Promise<Uint8Array | undefined>;

export function shippedSuite(name: string): Suite {
  return { name, ...readRuntest(path.join(packageRoot, 'runtest', name)) };
}

/** The shipped suites, without the lines that an earlier one has too. */
function allSuites(): Suite[] {
  const seen = new Set<string>();
  return SHIPPED_SUITES.map(shippedSuite).map((suite) => ({
    ...suite,
    lines: suite.lines.filter(({ tag }) => !seen.has(tag) && seen.add(tag)),
  }));
}

async function ltpRuntest(name: string, ltpRoot: string, remote?: RemoteReader): Promise<Runtest | undefined> {
  const file = path.join(ltpRoot, 'runtest', name);
  if (!remote) return fs.existsSync(file) ? readRuntest(file) : undefined;
  const bytes = await remote(file);
  return bytes && parseRuntest(bytes, file);
}

/** A bare name is looked up in the LTP install, then among the shipped suites, then in the current folder. */
export async function findSuites(name: string, ltpRoot?: string, remote?: RemoteReader): Promise<Suite[]> {
  if (name === 'all') return allSuites();
  const isBare = name !== '' && !name.includes('/');
  const fromLtp = isBare && ltpRoot !== undefined ? await ltpRuntest(name, ltpRoot, remote) : undefined;
  if (fromLtp) return [{ name, ...fromLtp }];
  if (SHIPPED_SUITES.includes(name)) return [shippedSuite(name)];
  if (name.includes('/') || fs.existsSync(name)) return [{ name, ...readRuntest(name) }];
  const elsewhere = ltpRoot === undefined ? "LTP's own suites need --ltp-root" : `${ltpRoot}/runtest lacks it too`;
  throw new UsageError(
    `there is no suite or file ${quote(name)}. The suites are ${SHIPPED_SUITES.join(', ')} and all; ${elsewhere}.`,
  );
}
