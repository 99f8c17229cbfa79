// The patterns that a key may be, and their limits.
import { UsageError } from '../base/errors.ts';
import { SYSCTL } from '../catalogue/names.ts';

/** Each one multiplies the time that matching a name can take. */
const MOST_STARS = 4;
const MOST_ALTERNATIVES = 100;

export const hasWildcard = (text: string): boolean => /[*?[]/.test(text);

/** systemd-sysctl expands `{a,b}` in a glob, and tuned in sysfs does not. */
export function alternativesOf(glob: string): string[] {
  const patterns = [glob];
  for (let at = 0; glob.startsWith(SYSCTL) && at < patterns.length;) {
    const [, start, words, end] = /^(.*?)\{([^{}]*)\}(.*)$/s.exec(patterns[at]!) ?? [];
    if (words === undefined) at++;
    else patterns.splice(at, 1, ...words.split(',').map((word) => start + word + end));
    if (patterns.length > MOST_ALTERNATIVES) throw new UsageError('a glob is limited to 100 alternatives in braces');
  }
  return [...new Set(patterns)];
}

/** Throws a UsageError for one that is past a limit. */
export function isGlob(path: string): boolean {
  if (!hasWildcard(path)) return false;
  const parts = alternativesOf(path).flatMap((pattern) => pattern.split('/'));
  if (parts.includes('..')) throw new UsageError('the glob leads out of its folder');
  if (parts.every((part) => part.split('*').length <= MOST_STARS + 1)) return true;
  throw new UsageError(`a glob is limited to ${MOST_STARS} stars in each part of a name`);
}
