// Puts the reference together: pages, the links between them, and what is wrong with their sources.
import type { Root } from 'mdast';
import type { Testcase } from '../../lib/api/define.ts';
import { FOLDERS, type Tunable } from '../../lib/catalogue/index.ts';
import { entryName, pathPattern, tunableName, tunablePath } from '../../lib/catalogue/names.ts';
import type { Finding } from '../../lib/catalogue/types.ts';
import type { Item } from './exports.ts';
import { anchors, parseProse, print } from './markdown.ts';
import { kernelDocUrl, linkMentions } from './mentions.ts';
import { findingsPage, headingOf, libraryPage, testcasesPage, tunablesPage } from './pages.ts';

export interface Sources {
  testcases: readonly Testcase[];
  tunables: readonly Tunable[];
  findings?: readonly Finding[];
  library: Item[];
  /** Whether the kernel has this `Documentation/....rst`. Without it, every such path is believed. */
  kernelHas?: (page: string) => boolean;
}

export interface Reference {
  /** Markdown by file name. */
  pages: Map<string, string>;
  problems: string[];
}

const withMembers = (items: Item[]): Item[] => items.flatMap((item) => [item, ...item.members]);
const lastPart = (name: string): string => name.slice(name.lastIndexOf('.') + 1);

/** `panic` and `fork()` in a sentence are seldom the tunable and the method; `pid_max` and `tempDir()` are. */
const isDistinctive = (word: string): boolean => /_|[a-z][A-Z]/.test(word);

function undocumented({ testcases, library }: Sources): string[] {
  const items = withMembers(library).filter(({ doc }) => !doc);
  const options = testcases.flatMap(({ name, options = {} }) =>
    Object.values(options).flatMap(({ flag, doc }) => (doc.trim() ? [] : `${name}: option -${flag} has no doc`)),
  );
  return [...items.map(({ name, place }) => `${place}: ${name} has no doc comment`), ...options];
}

function uncatalogued({ testcases, tunables }: Sources): string[] {
  const known = new Set(tunables.map(({ name }) => name));
  return testcases.flatMap(({ name, covers = [], needs }) =>
    [...covers, ...(needs?.tunables ?? []).map((needed) => entryName(tunableName(tunablePath(needed))))]
      .filter((tunable) => !known.has(tunable))
      .map((tunable) => `${name}: the catalogue has no ${tunable}`),
  );
}

/** The URL for each way to mention something. Of two meanings of a word, the later one here wins. */
function targetsOf({ testcases, tunables, library }: Sources, trees: Map<string, Root>): Map<string, string> {
  const targets = new Map<string, string>();

  function add(file: string, headings: string[], otherNames: (heading: string) => string[]): void {
    const ids = new Map(anchors(trees.get(file)!).map(({ heading, id }) => [heading, id]));
    for (const heading of headings) {
      const short = lastPart(heading);
      const isUnique =
        headings.filter((other) => lastPart(other) === short && !other.includes('*')).length === 1 &&
        !heading.includes('*');
      const names = [...otherNames(heading), ...(isUnique && isDistinctive(short) ? [short] : [])];
      for (const name of names) targets.set(name, `${file}#${ids.get(heading)}`);
    }
  }

  const functions = withMembers(library).filter(({ callable }) => callable);
  // Prose says `mem.under()`, after the variable, as well as `Mem.under()`.
  add('library.md', functions.map(headingOf), (name) => [name, name.replace(/^./, (first) => first.toLowerCase())]);
  add(
    'tunables.md',
    tunables.map(({ name }) => name),
    (name) => (tunables.some((it) => it.name === name && it.cgroup) ? [name] : [name, pathPattern(name)]),
  );
  add(
    'testcases.md',
    testcases.map(({ name }) => name),
    (name) => (/[_\d]/.test(name) ? [name] : []),
  );
  return targets;
}

/** Whether a word that resolves to nothing was surely meant to: a tunable's dotted name, or a call on one of our types. */
function isDead(word: string, { tunables, library }: Sources): boolean {
  const [owner = '', member] = word.split('.');
  if (!member) return false;
  if (word.endsWith('()')) return library.some(({ name }) => name.toLowerCase() === owner.toLowerCase());
  // `fs.protected_*` and `kernel.keys` name families, and `vm.rst` and `kernel.org` no tunable at all.
  const isFamily = tunables.some(({ name }) => name.startsWith(word.endsWith('_') ? word : `${word}.`));
  return FOLDERS.includes(owner) && !isFamily && !/^(rst|org|md|ts|c|h)$/.test(member);
}

export function buildReference(sources: Sources): Reference {
  const trees = new Map([
    ['testcases.md', parseProse(testcasesPage(sources.testcases))],
    ['tunables.md', parseProse(tunablesPage(sources.tunables, sources.testcases))],
    ['findings.md', parseProse(findingsPage(sources.findings ?? []))],
    ['library.md', parseProse(libraryPage(sources.library))],
  ]);
  const targets = targetsOf(sources, trees);
  const problems = new Set([...undocumented(sources), ...uncatalogued(sources)]);
  for (const [file, tree] of trees) {
    linkMentions(tree, (word) => {
      const url = targets.get(word)?.replace(`${file}#`, '#') ?? kernelDocUrl(word);
      const isLost = url ? kernelDocUrl(word) && sources.kernelHas?.(word) === false : isDead(word, sources);
      if (!isLost) return url;
      problems.add(`a source of ${file} mentions ${word}, which does not exist`);
      return undefined;
    });
  }
  return { pages: new Map([...trees].map(([file, tree]) => [file, print(tree)])), problems: [...problems] };
}
