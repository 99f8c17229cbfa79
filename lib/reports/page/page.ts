// report.html: one file that loads nothing. The verdict, the first rows and the first failures need no script.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { packageRoot } from '../../base/paths.ts';
import { describeNotice, describeTally, distinctRounds, failingChecks, tallyOf, verdictOf } from '../describe.ts';
import { Markup, markup } from '../markup.ts';
import { isFailure, type Run } from '../run.ts';
import { describeSkips } from '../skips.ts';
import { plural } from '../text.ts';
import { hasRequest, requestChart } from './chart.ts';
import { folded, resultDetail, type Source, titleOf } from './detail.ts';
import { grid, gridData, type Row, rowsOf } from './grid.ts';
import { machineSection } from './machines.ts';

const MAX_LISTED = 30;
const MAX_OPEN_FAILURES = 3;

export function* renderPage(run: Run, hasFile: Source['hasFile']): Generator<string> {
  const source = { run, hasFile };
  const rows = rowsOf(run);
  const [style, script] = [asset('style.css'), asset('browser.js')];
  // Should any text ever escape its quoting, the browser still runs and loads nothing but these two.
  const policy = `default-src 'none'; base-uri 'none'; style-src '${digestOf(style)}'; script-src '${digestOf(script)}'`;
  yield markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${verdictOf(run).title}: tunecheck on ${run.header.machines.join(', ')}</title>
<style>${style}</style></head><body>
${verdictHeader(run)}
<main>${grid(run, rows)}${failureSection(source, rows)}${requestSection(run)}${machineSection(run)}</main>
<dialog id="detail" aria-label="Result"><form method="dialog"><button>Close</button></form><div></div></dialog>\n`.text;
  yield* gridData(source, rows);
  yield markup`<script type="module">${script}</script>\n</body></html>\n`.text;
}

function verdictHeader(run: Run): Markup {
  const { exitCode, title, cause } = verdictOf(run);
  const { machines, tests, repeat, shard, startedAt, tunecheck } = run.header;
  const settings = tests.filter(({ origin }) => origin).length;
  const counts = [
    settings > 0 && plural(settings, 'setting'),
    (settings === 0 || settings < tests.length) && plural(tests.length - settings, 'test'),
  ];
  const scope = [
    `${counts.filter(Boolean).join(' and ')} on ${plural(machines.length, 'machine')}`,
    repeat > 1 && `${repeat} rounds`,
    shard && `shard ${shard.index}/${shard.count}`,
    `${run.seconds.toFixed(1)} s`,
    `started ${startedAt}`,
    `exit status ${exitCode}`,
    `tunecheck ${tunecheck}`,
  ];
  const notices = run.notices.map((notice) => markup`<pre>${notice.level}: ${describeNotice(notice)}</pre>`);
  return markup`<header class="exit-${exitCode}"><h1>${title}</h1>
<p class="tally">${describeTally(tallyOf(run.inPlanOrder()))}${cause && `; ${cause}`}</p>
${describeSkips(run).map((line) => markup`<p>${line}</p>`)}
<p class="muted">${scope.filter(Boolean).join(' · ')}</p>
${notices.length > 0 && folded(plural(notices.length, 'notice'), notices, run.errors.length > 0)}</header>`;
}

function failureSection(source: Source, rows: Row[]): Markup | false {
  const failures = rows.flatMap(({ test, cells }) =>
    cells
      .flatMap((rounds) => distinctRounds(rounds.filter((result) => isFailure(result.status))))
      .map((result) => ({ test, result })),
  );
  failures.sort((a, b) => Number(a.result.known !== undefined) - Number(b.result.known !== undefined));
  return listSection('Failures', failures, ({ test, result }) => {
    const summary = markup`${titleOf(source.run, result)} <span class="muted">${failingChecks(result)[0]?.name}</span>`;
    return folded(summary, resultDetail(source, test, result), failures.length <= MAX_OPEN_FAILURES);
  });
}

function requestSection(run: Run): Markup | false {
  const charted = run.inPlanOrder().filter((result) => result.round === 1 && result.checks.some(hasRequest));
  return listSection('Requests against the limit', charted, (result, index) =>
    folded(titleOf(run, result), requestChart(result.checks), index === 0),
  );
}

function listSection<T>(title: string, items: T[], render: (item: T, index: number) => Markup): Markup | false {
  const rest = items.length - MAX_LISTED;
  const more = rest > 0 && markup`<p class="muted">${rest} more open from the grid.</p>`;
  const list = items.slice(0, MAX_LISTED).map(render);
  return items.length > 0 && markup`<section class="list"><h2>${title}</h2>${list}${more}</section>`;
}

function asset(name: string): Markup {
  // A browser hashes the text after it has turned CRLF into LF.
  return new Markup(readFileSync(path.join(packageRoot, 'lib/reports/page', name), 'utf8').replaceAll('\r\n', '\n'));
}

function digestOf({ text }: Markup): string {
  return `sha256-${createHash('sha256').update(text).digest('base64')}`;
}
