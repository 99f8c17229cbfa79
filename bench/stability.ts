// Looks for false alarms on healthy kernels. docs/benchmarks.md has the method.
//   make stability ARGS='--suite overcommit --runs 20 --busy --sweep --kernel debian:6.1 --kernel ./bzImage'
//   make stability ARGS='--runs 0 --layouts 60 --seed 1'
import fs from 'node:fs';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { Worker } from 'node:worker_threads';
import { join } from 'shlex';
import tmp from 'tmp';
import { tunecheck } from '../test/support/cli.ts';
import { withSnapshots } from '../test/support/snapshot.ts';
import { drawLayouts, type Layout } from './layouts.ts';
import { inParallel, runOnce, troubleOf } from './runs.ts';

function preset(...settings: string[]): string[] {
  return ['--append', settings.map((setting) => `sysctl.${setting}`).join(' ')];
}

const SHAPES: Record<string, string[]> = {
  '128M, 1 CPU, no swap': ['--memory', '128M', '--cpus', '1', '--swap', '0'],
  '256M, 1G swap': ['--memory', '256M', '--swap', '1G'],
  '1G, 8 CPUs': ['--memory', '1G', '--cpus', '8'],
  '1G, 4 CPUs, 2 nodes': ['--memory', '1G', '--cpus', '4', '--numa', '2'],
  '8G, no swap': ['--memory', '8G', '--swap', '0'],
  database: preset(
    'vm.overcommit_memory=2',
    'vm.overcommit_ratio=80',
    'vm.swappiness=1',
    'vm.nr_hugepages=16',
    'vm.dirty_bytes=50000000',
    'vm.dirty_background_bytes=10000000',
    'kernel.shmmax=268435456',
  ),
  'container host': preset(
    'vm.overcommit_memory=1',
    'vm.panic_on_oom=1',
    'vm.max_map_count=262144',
    'vm.swappiness=0',
    'vm.min_free_kbytes=16384',
    'kernel.pid_max=4194304',
  ),
  hardened: preset(
    'vm.overcommit_kbytes=200000',
    'vm.admin_reserve_kbytes=32768',
    'vm.mmap_min_addr=65536',
    'vm.mmap_rnd_bits=32',
    'kernel.kptr_restrict=2',
    'kernel.dmesg_restrict=1',
    'fs.protected_regular=2',
    'user.max_user_namespaces=0',
  ),
};

const { values } = parseArgs({
  options: {
    suite: { type: 'string', default: 'all' },
    kernel: { type: 'string', multiple: true, default: ['debian:6.1', 'debian:6.12'] },
    arch: { type: 'string' },
    runs: { type: 'string', default: '10' },
    busy: { type: 'boolean', default: false },
    spread: { type: 'boolean', default: false },
    sweep: { type: 'boolean', default: false },
    layouts: { type: 'string', default: '60' },
    seed: { type: 'string', default: '1' },
    layout: { type: 'string', multiple: true },
    jobs: { type: 'string', default: '1' },
  },
});

type Attempt = [label: string, layout: Layout];

const { stdout: lines } = await tunecheck(['run', ...values.suite.split(' '), '--dry-run']);
const skips = new Map<string, Set<string>>();
const totals = { runs: 0, alarms: 0 };

async function attempt([label, { args, prelude }]: Attempt): Promise<void> {
  const runtest = tmp.fileSync({ discardDescriptor: true });
  // The snapshots are outside commands, which keep a run in one guest.
  fs.writeFileSync(runtest.name, values.spread && !prelude ? lines : withSnapshots(lines, 5, prelude));
  const outcome = await runOnce([runtest.name, ...args, ...(values.arch ? ['--arch', values.arch] : [])]).finally(
    runtest.removeCallback,
  );
  const trouble = troubleOf(outcome);
  const own = outcome.results.filter(({ test }) => !test.startsWith('as-found'));
  for (const { test, checks } of own) {
    for (const { reason } of checks.filter(({ verdict }) => verdict === 'skip')) {
      const key = `${test}: ${reason?.replace(/\d[\d.]*/g, 'N')}`;
      skips.set(key, (skips.get(key) ?? new Set()).add(label.replace(/, run \d+|: .*/, '')));
    }
  }
  totals.runs++;
  totals.alarms += Number(trouble.length > 0);
  const seconds = own.reduce((sum, result) => sum + result.seconds, 0).toFixed(1);
  console.log(
    [`${trouble.length > 0 ? 'ALARM' : 'clean'}  ${seconds.padStart(6)}s  ${label}`, ...trouble].join('\n    '),
  );
}

function runsOf(first: number, last: number, remark: string): Attempt[] {
  return Array.from({ length: last - first + 1 }, (_, at) => first + at).flatMap((run) =>
    values.kernel.map((kernel): Attempt => [
      `${kernel}, run ${run}${remark}`,
      { args: ['--kernel', kernel], prelude: '' },
    ]),
  );
}

const [runs, jobs] = [Number(values.runs), Number(values.jobs)];
const quiet = values.busy ? Math.ceil(runs / 2) : runs;
await inParallel(runsOf(1, quiet, ''), jobs, attempt);

const hogs = Array.from(
  { length: values.busy ? os.availableParallelism() : 0 },
  () => new Worker('for (;;);', { eval: true }),
);
await inParallel(runsOf(quiet + 1, runs, ', busy host'), jobs, attempt);
await Promise.all(hogs.map((hog) => hog.terminate()));

const sweep = Object.entries(values.sweep ? SHAPES : {}).flatMap(([shape, args]) =>
  values.kernel.map((kernel): Attempt => [`${kernel}, ${shape}`, { args: ['--kernel', kernel, ...args], prelude: '' }]),
);
await inParallel(sweep, jobs, attempt);

// The kernels take turns.
const layouts = drawLayouts(Number(values.seed), Number(values.layouts)).map(({ args, prelude }, at): Attempt => {
  const all = ['--kernel', values.kernel[at % values.kernel.length]!, ...args];
  return [`layout ${at + 1}: ${join(all)}${prelude && `, after: ${prelude}`}`, { args: all, prelude }];
});
await inParallel(
  layouts.filter((_, at) => values.layout?.includes(`${at + 1}`) ?? true),
  jobs,
  attempt,
);

console.log('\nSkips:');
for (const [reason, labels] of skips) console.log(`  ${reason}\n      ${[...labels].join('; ')}`);
console.log(`\n${totals.runs} runs, ${totals.alarms} with an alarm`);
process.exitCode = totals.alarms > 0 ? 1 : 0;
