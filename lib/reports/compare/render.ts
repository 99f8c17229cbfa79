import { EXIT } from '../../base/errors.ts';
import type { Paint, Style } from '../terminal.ts';
import { indent, oneLine, plural, widest } from '../text.ts';
import type { Change, Comparison, Pair } from './compare.ts';
import type { Finding } from './tests.ts';

const MAX_NAME_COLUMN = 48;

/** In reading order. */
const SECTIONS: Record<Change, [title: string, style: Style]> = {
  stopped: ['Settings that stop holding', 'red'],
  regression: ['Regressions', 'red'],
  failing: ['Failing, with no earlier pass', 'red'],
  known: ['Known failures', 'magenta'],
  'not-run': ['Not run', 'yellow'],
  lost: ['New skips (lost coverage)', 'yellow'],
  missing: ['Missing tests', 'yellow'],
  warning: ['New warnings', 'yellow'],
  fix: ['Fixes', 'green'],
  gained: ['Gained coverage', 'green'],
  added: ['New tests', 'bold'],
  command: ['Tests whose command changed', 'bold'],
  cmdline: ['Changed kernel command line', 'bold'],
  appeared: ['Tunables that appeared', 'bold'],
  vanished: ['Tunables that vanished', 'bold'],
  changed: ['Tunables whose default changed', 'bold'],
};

interface Section {
  title: string;
  style: Style;
  findings: Finding<Change>[];
}

/** The verdict comes last, where a terminal leaves the eye. */
export function comparisonText(comparison: Comparison, paint: Paint): string[] {
  const pairs = comparison.pairs.flatMap((pair) => [
    `old: ${oneLine(pair.old)}`,
    `new: ${oneLine(pair.new)}`,
    ...sectionsOf(pair).flatMap(({ title, style, findings }) => ['', paint(style, title), ...findingsText(findings)]),
    '',
  ]);
  const verdict = paint(comparison.exitCode === EXIT.ok ? 'green' : 'red', verdictOf(comparison));
  return [...pairs, ...comparison.caveats.map(oneLine), verdict];
}

/** Every word that is not ours stands in code, where Markdown, HTML, links and mentions mean nothing. */
export function comparisonMarkdown(comparison: Comparison): string[] {
  const pairs = comparison.pairs.flatMap((pair) => [
    '',
    '---',
    '',
    `- Old: ${code(pair.old)}`,
    `- New: ${code(pair.new)}`,
    ...sectionsOf(pair).flatMap(({ title, findings }) => [
      '',
      `### ${title}`,
      '',
      ...findings.flatMap(findingMarkdown),
    ]),
  ]);
  return [
    `## ${verdictOf(comparison)}`,
    ...comparison.caveats.flatMap((caveat) => ['', `> ${code(caveat)}`]),
    ...pairs,
  ];
}

function verdictOf({ pairs, regressions, exitCode }: Comparison): string {
  if (exitCode === EXIT.incomplete) return 'Incomplete: the new run has tests that did not run';
  const shared = pairs.reduce((sum, pair) => sum + pair.shared, 0);
  const failing = pairs.flatMap((pair) => pair.findings).filter(({ kind }) => kind === 'failing').length;
  const verdict = regressions > 0 ? plural(regressions, 'regression') : 'No regression';
  return `${verdict} in ${plural(shared, 'shared test')}${failing > 0 ? `; ${failing} failing with no earlier pass` : ''}`;
}

function sectionsOf(pair: Pair): Section[] {
  return Object.entries(SECTIONS).flatMap(([kind, [title, style]]) => {
    const findings = pair.findings.filter((finding) => finding.kind === kind);
    return findings.length > 0 ? [{ title: `${title}: ${findings.length}`, style, findings }] : [];
  });
}

function findingsText(findings: Finding<Change>[]): string[] {
  const width = Math.min(MAX_NAME_COLUMN, widest(findings.map(({ name }) => oneLine(name))));
  return findings.flatMap(({ name, change, lines }) => [
    `  ${oneLine(name).padEnd(width)}  ${oneLine(change)}`.trimEnd(),
    ...indent(lines, 4),
  ]);
}

function findingMarkdown({ name, change, lines }: Finding<Change>): string[] {
  const item = `- ${code(name)}${change && `: ${code(change)}`}`;
  const fence = backticksAround(lines.join('\n'), 3);
  return lines.length > 0 ? [item, ...indent([`${fence}text`, ...lines, fence])] : [item];
}

function code(raw: string): string {
  const text = oneLine(raw) || '""';
  const ticks = backticksAround(text, 1);
  return text.includes('`') ? `${ticks} ${text} ${ticks}` : ticks + text + ticks;
}

function backticksAround(text: string, atLeast: number): string {
  return '`'.repeat(Math.max(atLeast, widest(text.match(/`+/g) ?? []) + 1));
}
