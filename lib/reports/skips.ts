// The causes that kept much of a run from checking anything.
import type { ResultEvent } from '../base/events.ts';
import type { Run } from './run.ts';
import { oneLine, plural } from './text.ts';

/** Of the tests that the user asked a machine for. */
const MUCH = 1 / 5;

function isUsersChoice({ status, checks, reason = '' }: ResultEvent): boolean {
  return status === 'skip' && checks.length === 0 && /^(left out by --skip$|listed in )/.test(reason);
}

/** Without paths, tunables' names, figures and a closing remark in brackets. */
function kindOf(reason: string): string {
  return reason
    .replace(/ \([^()]*\)$/, '')
    .replace(/\S+/g, (word) => (/\/|[a-z]\.[a-z]/.test(word) ? '*' : word))
    .replace(/-?\b\d[\w.]*( ([KMGTPE]i|k)?B\b| bytes?\b)?/g, '*');
}

function causesOn(run: Run, machine: string): string[] {
  const asked = run.inPlanOrder([machine]).filter((result) => !isUsersChoice(result));
  const byKind = new Map<string, ResultEvent[]>();
  for (const result of asked.filter(({ status }) => status === 'skip')) {
    const kind = result.denied ?? kindOf(oneLine(result.reason ?? ''));
    if (!byKind.get(kind)?.push(result)) byKind.set(kind, [result]);
  }
  return [...byKind.values()]
    .filter((skips) => skips[0]!.denied ?? (skips.length > run.header.repeat && skips.length >= asked.length * MUCH))
    .sort((a, b) => b.length - a.length)
    .map((skips) => {
      const causes = new Set(skips.map(({ denied, reason }) => denied ?? reason));
      const [first] = causes;
      const place = run.header.machines.length > 1 ? ` on ${machine}` : '';
      const cause = `${first || 'no reason given'}${causes.size > 1 ? ', and the like' : ''}`;
      return oneLine(`${skips.length} of ${plural(asked.length, 'test')} skipped${place}: ${cause}`);
    });
}

/** A line for each machine and cause. A lack of access always has one, since it decides the exit code. */
export function describeSkips(run: Run): string[] {
  return run.header.machines.flatMap((machine) => causesOn(run, machine));
}
