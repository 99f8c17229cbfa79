// Time and peak memory of the reports as the number of results grows: node scripts/run-ts.js bench/reports.ts
// Each size runs in a process of its own, so that its peak is its own. Exits 1 if either grows faster than the results.
import { execFileSync } from 'node:child_process';
import { statSync } from 'node:fs';
import path from 'node:path';
import tmp from 'tmp';
import type { Check, Event } from '../lib/base/events.ts';
import { packageRoot } from '../lib/base/paths.ts';
import { compare } from '../lib/reports/commands.ts';
import { openResultFolder } from '../lib/reports/folder.ts';
import { REPORT_FILES } from '../lib/reports/layout.ts';
import { prettyReporter } from '../lib/reports/pretty.ts';
import { tapReporter } from '../lib/reports/tap.ts';

const SIZES = [5000, 50_000];
const REPEATS = 3;
const MACHINES = ['old', 'new'];
/** Allows for the noise of a median of three. Quadratic growth would be ten times the linear. */
const TOLERANCE = 1.5;

type Figures = Record<string, number>;

const discard = { write: () => true } as unknown as NodeJS.WriteStream;

/** Five checks with figures to a test, and one failure in a hundred on the new machine. */
function* eventsOf(results: number): Generator<Event> {
  const tests = Array.from({ length: results / MACHINES.length }, (_, position) => {
    return { name: `test${position}`, suite: 'bench', command: `test${position} -R 30`, position };
  });
  const startedAt = new Date().toISOString();
  yield { type: 'run', version: 1, tunecheck: 'bench', startedAt, machines: MACHINES, tests, repeat: 1, settings: {} };
  for (const machine of MACHINES) {
    for (const { name, position } of tests) {
      const attempt = { machine, test: name, round: 1 };
      const fail = Number(machine === 'new' && position % 100 === 0);
      const checks = [0, 1, 2, 3, 4].map((index) => checkOf(index, position, index < fail));
      const counts = { pass: checks.length - fail, fail, broken: 0, skip: 0, warn: 0 };
      const texts = { log: `output of ${name}\n`.repeat(10), kernelLog: '', rerun: `tunecheck run --only ${name}` };
      yield { type: 'start', ...attempt };
      yield { type: 'result', ...attempt, status: fail ? 'fail' : 'pass', seconds: 0.01, checks, counts, ...texts };
    }
  }
  yield { type: 'end', seconds: 1, interrupted: false };
}

function checkOf(index: number, pages: number, failed: boolean): Check {
  return {
    verdict: failed ? 'fail' : 'pass',
    name: `mode 2 decides request ${index} by the commit limit`,
    details: { requested: `${pages} pages`, limit: '139 MiB = 465 MiB RAM x 30% + 0 swap' },
    request: { mode: 2, bytes: String(pages * 4096), limitBytes: '145752064', granted: true },
  };
}

async function measure(results: number): Promise<Figures> {
  const { name: dir, removeCallback } = tmp.dirSync({ unsafeCleanup: true });
  const folder = openResultFolder(dir);
  const listeners = [folder.listener, tapReporter(() => {}), prettyReporter(discard)];
  const phases = {
    'stream s': () => {
      for (const event of eventsOf(results)) listeners.forEach((listener) => listener(event));
    },
    'files s': () => folder.finish(),
    'compare s': () => compare(dir, dir, { format: 'markdown', oldMachine: 'old', newMachine: 'new', stdout: discard }),
  };
  const figures: Figures = {};
  for (const [name, phase] of Object.entries(phases)) {
    const start = performance.now();
    await phase();
    figures[name] = (performance.now() - start) / 1000;
  }
  figures['peak MiB'] = process.resourceUsage().maxRSS / 1024;
  figures['page MiB'] = statSync(path.join(dir, REPORT_FILES.html)).size / 2 ** 20;
  removeCallback();
  return figures;
}

function medians(results: number): Figures {
  const command = [path.join(packageRoot, 'scripts/run-ts.js'), import.meta.filename, String(results)];
  const runs = Array.from(
    { length: REPEATS },
    () => JSON.parse(execFileSync(process.execPath, command, { encoding: 'utf8' })) as Figures,
  );
  const median = (name: string): number =>
    runs.map((run) => run[name] ?? NaN).sort((a, b) => a - b)[REPEATS >> 1] ?? NaN;
  return Object.fromEntries(Object.keys(runs[0] ?? {}).map((name) => [name, Number(median(name).toFixed(2))]));
}

if (process.argv[2]) {
  console.log(JSON.stringify(await measure(Number(process.argv[2]))));
} else {
  const [few, many] = SIZES as [number, number];
  const [small, large] = [medians(few), medians(many)];
  const growth = Object.entries(large).map(([name, value]) => [name, value / (small[name] ?? NaN)] as const);
  const factors = Object.fromEntries(growth.map(([name, factor]) => [name, Number(factor.toFixed(1))]));
  console.table({ [`${few} results`]: small, [`${many} results`]: large, growth: factors });
  if (growth.some(([, factor]) => !(factor <= (many / few) * TOLERANCE))) process.exitCode = 1;
}
