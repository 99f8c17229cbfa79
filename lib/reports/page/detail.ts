// What a cell of the grid opens to.
import type { Check, PlannedTest, ResultEvent } from '../../base/events.ts';
import { describeTally, distinctRounds, flakiness, labelOf, remarkOn, tallyOf } from '../describe.ts';
import { testLogFile } from '../layout.ts';
import { type Markup, markup, type Part } from '../markup.ts';
import { type Outcome, outcomeOf, type Run } from '../run.ts';
import { plural } from '../text.ts';
import { requestChart } from './chart.ts';

const MAX_ROUNDS = 10;

export interface Source {
  run: Run;
  /** Whether the result folder holds this file. */
  hasFile: (name: string) => boolean;
}

export function badge(outcome: Outcome): Markup {
  return markup`<span class="badge ${outcome}">${labelOf(outcome)}</span>`;
}

export function roundsDetail(source: Source, test: PlannedTest, rounds: ResultEvent[]): Markup {
  const distinct = distinctRounds(rounds).sort((a, b) => Number(a.status === 'pass') - Number(b.status === 'pass'));
  const summary = `${flakiness(rounds) ? 'Flaky: ' : ''}${describeTally(tallyOf(rounds))}`;
  const sections = distinct
    .slice(0, MAX_ROUNDS)
    .map((result) => markup`<h3>${titleOf(source.run, result)}</h3>${resultDetail(source, test, result)}`);
  return markup`${rounds.length > 1 && markup`<p>${summary}. Rounds that ended alike are shown once.</p>`}${sections}`;
}

export function titleOf(run: Run, result: ResultEvent): Markup {
  return markup`${badge(outcomeOf(result))} ${run.nameOf(result)}`;
}

export function resultDetail({ run, hasFile }: Source, test: PlannedTest, result: ResultEvent): Markup {
  const passed = result.checks.filter((check) => check.verdict === 'pass');
  const others = result.checks.filter((check) => check.verdict !== 'pass');
  const unlisted = Object.values(result.counts).reduce((sum, count) => sum + count) - result.checks.length;
  const remark = remarkOn(result);
  const log = testLogFile(run.header.machines, result);
  const parts = [
    markup`<p class="muted"><code>${test.command}</code> · ${result.seconds.toFixed(2)} s
${result.exitCode !== undefined && ` · exit status ${result.exitCode}`}
${hasFile(log) && markup` · <a href="${log}">log file</a>`}</p>`,
    remark && markup`<p>${remark}</p>`,
    others.map(checkDetail),
    requestChart(result.checks),
    result.kernelLog && markup`<h4>Kernel log</h4><pre>${result.kernelLog}</pre>`,
    result.rerun && markup`<h4>Rerun</h4><pre class="rerun">${result.rerun}</pre>`,
    passed.length > 0 && folded(`${plural(passed.length, 'check')} passed`, passed.map(checkDetail)),
    unlisted > 0 && markup`<p class="muted">${plural(unlisted, 'more check')} counted but not stored.</p>`,
    result.log && folded('Output', markup`<pre>${result.log}</pre>`),
  ];
  return markup`${parts}`;
}

export function folded(summary: Part, body: Part, open = false): Markup {
  return markup`<details${open && ' open'}><summary>${summary}</summary>${body}</details>`;
}

function checkDetail({ verdict, name, reason, details = {}, known }: Check): Markup {
  const figures = Object.entries(details).map(([label, value]) => markup`<dt>${label}</dt><dd>${value}</dd>`);
  return markup`<div class="check">${badge(known ? 'known' : verdict)} ${name}${reason && `: ${reason}`}
${figures.length > 0 && markup`<dl>${figures}</dl>`}</div>`;
}
