import picomatch from 'picomatch';

/** A tag is no path: hides slashes and a leading dot or `!` from picomatch, to which they mean something. */
function flat(text: string): string {
  return `_${text.replaceAll('/', '\x01')}`;
}

function globMatcher(glob: string): (flatTag: string) => boolean {
  // picomatch would pass these on to its regular expression.
  const escaped = flat(glob).replace(/\\.|[()|"+]/g, (text) => (text.length > 1 ? text : `\\${text}`));
  return picomatch(escaped, { noextglob: true, posix: true, fastpaths: false });
}

/** Matches one part of a path as a shell does, except that braces mean nothing. */
export function nameMatcher(glob: string): (name: string) => boolean {
  const matches = globMatcher(glob.replace(/\\.|[{}]/g, (text) => (text.length > 1 ? text : `\\${text}`)));
  return (name) => matches(flat(name));
}

/** Each pattern matches the tag that it spells, and as a glob (`*`, `?`, `[1-3]`, `{a,b}`) whole tags. */
export function tagMatcher(patterns: string[]): (tag: string) => boolean {
  const exact = new Set(patterns);
  const globs = patterns.filter((pattern) => /[*?[{]/.test(pattern) && pattern.length < 4096).map(globMatcher);
  return (tag) => exact.has(tag) || globs.some((matches) => matches(flat(tag)));
}
