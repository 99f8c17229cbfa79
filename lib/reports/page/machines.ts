import type { Facts } from '../../base/events.ts';
import { formatBytes } from '../../base/units.ts';
import { lookedFor } from '../compare/compare.ts';
import { type Markup, markup } from '../markup.ts';
import type { Run } from '../run.ts';
import { plural } from '../text.ts';
import { folded } from './detail.ts';

const FACTS: Record<string, (facts: Facts) => string> = {
  Kernel: (facts) => facts.release,
  'Command line': (facts) => facts.cmdline,
  Architecture: (facts) => facts.arch,
  Distribution: (facts) => `${facts.distribution} ${facts.distributionVersion}`.trim() || 'none',
  CPUs: (facts) => String(facts.cpus),
  RAM: (facts) => formatBytes(facts.ramBytes),
  Swap: (facts) => formatBytes(facts.swapBytes),
  'Page size': (facts) => formatBytes(facts.pageBytes),
  Taint: (facts) => String(facts.taint),
};

export function machineSection(run: Run): Markup {
  const { machines } = run.header;
  const all = machines.map((machine) => run.facts.get(machine));
  const table = (rows: Markup[]): Markup => markup`<div class="scroll"><table class="facts">
<thead><tr><td></td>${machines.map((machine) => markup`<th>${machine}</th>`)}</tr></thead><tbody>${rows}</tbody></table></div>`;
  const rowOf = (label: string, read: (facts: Facts) => string): Markup => {
    const values = all.map((facts) => facts && read(facts));
    const differs = new Set(values.filter((value) => value !== undefined)).size > 1;
    const cells = values.map((value) => markup`<td>${value ?? 'did not come up'}</td>`);
    return markup`<tr${differs && markup` class="differs"`}><th scope="row">${label}</th>${cells}</tr>`;
  };
  const names = [...new Set(all.flatMap((facts) => Object.keys(facts?.tunables ?? {})))].sort();
  const tunables = names.map((name) => rowOf(name, (facts) => startingValue(facts, name)));
  return markup`<section id="machines"><h2>Machines</h2>
${table(Object.entries(FACTS).map(([label, read]) => rowOf(label, read)))}
${names.length > 0 && folded(`Starting values of ${plural(names.length, 'tunable')}`, table(tunables))}</section>`;
}

function startingValue(facts: Facts, name: string): string {
  const { tunables } = facts;
  return Object.hasOwn(tunables, name)
    ? (tunables[name] ?? '(no steady value)')
    : lookedFor(facts, name)
      ? '(absent)'
      : '(not read)';
}
