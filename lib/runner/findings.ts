// Tells the failures that are listed faults of this kernel from all others.
import type { Check, ResultEvent } from '../base/events.ts';
import { compareRelease } from '../base/release.ts';
import type { Finding } from '../catalogue/types.ts';

type Judged = Pick<ResultEvent, 'checks' | 'counts'>;

export interface Occasion {
  testcase: string;
  release: string;
  /** A finding is still named, but fails the run. */
  strict: boolean;
}

function isSeenIn({ seen }: Finding, release: string): boolean {
  return compareRelease(release, seen[0]) >= 0 && compareRelease(release, seen.at(-1)!) <= 0;
}

const fits = (listed: string, name: string): boolean =>
  listed.startsWith('*') ? name.endsWith(listed.slice(1)) : name === listed;

/** The checks with their findings named. `known` is set only where those are all that went wrong. */
export function applyFindings(
  list: readonly Finding[],
  { testcase, release, strict }: Occasion,
  result: Judged,
): Pick<ResultEvent, 'checks' | 'known'> {
  const own = list.filter(({ checks }) => Object.hasOwn(checks, testcase));
  const checks = result.checks.map((check): Check => {
    const listed =
      check.verdict === 'fail'
        ? own.filter(({ checks }) => checks[testcase]!.some((name) => fits(name, check.name)))
        : [];
    const finding = listed.find((each) => isSeenIn(each, release));
    if (!finding && !listed[0]) return check;
    const remark: Record<string, string> = finding
      ? { finding: `${finding.name}: ${finding.fault}` }
      : { 'may be': `the finding ${listed[0]!.name}, so far seen only in Linux ${listed[0]!.seen.join(', ')}` };
    return { ...check, details: { ...check.details, ...remark }, ...(finding && !strict && { known: finding.name }) };
  });
  const names = checks.flatMap(({ known }) => known ?? []);
  const isExcused = names.length > 0 && names.length === result.counts.fail && result.counts.broken === 0;
  return { checks, known: isExcused ? [...new Set(names)].join(', ') : undefined };
}
