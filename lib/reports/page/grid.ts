// The tests-by-machines grid. The page holds its first rows as HTML and the rest as data, which browser.js pages through.
import { gzipSync } from 'node:zlib';
import type { PlannedTest, ResultEvent } from '../../base/events.ts';
import { flakiness, labelOf, OUTCOMES, passesAgain, tallyOf } from '../describe.ts';
import { type Markup, markup } from '../markup.ts';
import { isFailure, type Outcome, outcomeOf, type Run } from '../run.ts';
import { oneLine } from '../text.ts';
import { badge, roundsDetail, type Source } from './detail.ts';

const PAGE_ROWS = 200;
const ROWS_PER_CHUNK = 50;

export interface Row {
  test: PlannedTest;
  /** For each machine, the rounds. */
  cells: ResultEvent[][];
  /** The filters that show this row. */
  filters: (Outcome | 'flaky')[];
}

/** Failures first, then what did not run, and otherwise in plan order. */
export function rowsOf(run: Run): Row[] {
  const rows = run.header.tests.map((test): Row => {
    const cells = run.header.machines.map((machine) => run.roundsOf(machine, test.name));
    const outcomes = [...new Set(cells.flat().map(outcomeOf))];
    return { test, cells, filters: cells.some((rounds) => flakiness(rounds)) ? [...outcomes, 'flaky'] : outcomes };
  });
  const urgency = ({ filters }: Row): number =>
    filters.includes('fail') || filters.includes('broken') ? 2 : Number(filters.includes('not-run'));
  return rows.sort((a, b) => urgency(b) - urgency(a));
}

export function grid(run: Run, rows: Row[]): Markup {
  const filters = [...OUTCOMES, 'flaky' as const].map((filter) => {
    const count = rows.filter((row) => row.filters.includes(filter)).length;
    return count > 0 && filterButton(filter, filter === 'flaky' ? filter : labelOf(filter).toLowerCase(), count);
  });
  return markup`<section><h2>${subjectOf(rows, 'Settings', 'Tests')}</h2>
<div id="filters" hidden>${filterButton('', 'all', rows.length)}${filters}
<input id="search" type="search" placeholder="Find a test" aria-label="Find a test"></div>
<div class="scroll"><table id="grid" data-page-rows="${PAGE_ROWS}" data-rows-per-chunk="${ROWS_PER_CHUNK}">
<thead><tr><th>${subjectOf(rows, 'Setting', 'Test')}</th>${run.header.machines.map((machine) => markup`<th>${machine}</th>`)}</tr></thead>
<tbody>${rows.slice(0, PAGE_ROWS).map(rowMarkup)}</tbody></table></div>
<p class="muted"><span id="shown" role="status">${Math.min(rows.length, PAGE_ROWS)} of ${rows.length} shown</span>
<button id="more" hidden>Show more</button></p></section>`;
}

/** Details repeat themselves, so they are stored compressed, in chunks that are unpacked only when one is opened. */
export function* gridData(source: Source, rows: Row[]): Generator<string> {
  yield '<script id="rows" type="application/json">[';
  for (const [index, row] of rows.entries()) {
    const data = [oneLine(row.test.name).toLowerCase(), row.filters, rowMarkup(row, index).text];
    yield (index > 0 ? ',\n' : '') + JSON.stringify(data).replaceAll('<', '\\u003c');
  }
  yield ']</script>\n';
  for (let start = 0; start < rows.length; start += ROWS_PER_CHUNK) {
    const details = rows
      .slice(start, start + ROWS_PER_CHUNK)
      .map(({ test, cells }) => cells.map((rounds) => roundsDetail(source, test, rounds).text));
    yield `<script class="chunk" type="text/plain">${gzipSync(JSON.stringify(details)).toString('base64')}</script>\n`;
  }
}

function subjectOf(rows: Row[], setting: string, test: string): string {
  const settings = rows.filter((row) => row.test.origin).length;
  return settings === 0 ? test : settings === rows.length ? setting : `${setting} / ${test}`;
}

function filterButton(filter: string, label: string, count: number): Markup {
  return markup`<button data-filter="${filter}" aria-pressed="${String(filter === '')}">${label} <b>${count}</b></button>`;
}

function rowMarkup({ test, cells }: Row, index: number): Markup {
  const { name, origin } = test;
  const title = origin ? markup`${name} = ${origin.value}<br><small>${origin.where}</small>` : name;
  return markup`<tr data-row="${index}"><th scope="row">${title}</th>${cells.map((rounds) => cellMarkup(rounds, test))}</tr>`;
}

function cellMarkup(rounds: ResultEvent[], { origin }: PlannedTest): Markup {
  const tally = tallyOf(rounds);
  const worst = OUTCOMES.find((outcome) => tally[outcome] > 0) ?? 'not-run';
  const note = cellNote(rounds) ?? (origin && settingNote(rounds));
  return markup`<td><button>${badge(worst)}${note && markup` <small>${note}</small>`}</button></td>`;
}

/** Why a setting does not hold, or else the value in force. */
function settingNote([first]: ResultEvent[]): string | undefined {
  const { cause, found } = first?.checks.find(({ verdict }) => verdict === first.status)?.details ?? {};
  return cause ?? found;
}

function cellNote(rounds: ResultEvent[]): string | undefined {
  const flaky = flakiness(rounds);
  if (flaky) return `flaky: ${flaky}`;
  if (rounds.some(passesAgain)) return 'listed as a known failure';
  if (rounds.some((result) => isFailure(result.status))) return undefined;
  const [first] = rounds;
  return first?.reason ?? (first?.counts.skip ? `${first.counts.skip} skipped` : undefined);
}
