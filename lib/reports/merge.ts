// Turns the shards of one run into the journal and logs that the whole run would have left.
import { appendFileSync, copyFileSync, lstatSync, mkdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { JOURNAL_VERSION, type JournalEvent, type NoticeEvent, type RunEvent } from '../base/events.ts';
import { describeMachine } from './describe.ts';
import { consoleLogFile, testLogFile } from './layout.ts';
import type { ShardRun } from './shards.ts';

export function mergeEvents(shards: [ShardRun, ...ShardRun[]]): JournalEvent[] {
  const header = mergeHeaders(shards);
  const owners = new Map(shards.flatMap((shard) => shard.run.header.tests.map((test) => [test.name, shard])));
  const results = header.machines.flatMap((machine, column) =>
    header.tests.flatMap(({ name }) => {
      const { run, machines } = owners.get(name) as ShardRun;
      return run.roundsOf(machines[column] as string, name).map((result) => ({ ...result, machine }));
    }),
  );
  return [
    header,
    ...header.machines.flatMap((machine, column) => machineEvents(shards, machine, column)),
    ...shards.flatMap((shard) => noticesOf(shard, header.machines)),
    ...results,
    {
      type: 'end',
      // Shards run side by side.
      seconds: Math.max(...shards.map(({ run }) => run.seconds)),
      interrupted: shards.some(({ run }) => run.end?.interrupted),
    },
  ];
}

export function copyLogs({ dir, run, machines, title }: ShardRun, outDir: string, merged: string[]): void {
  const own = run.header.machines;
  for (const [column, machine] of machines.entries()) {
    const label = merged[column] as string;
    for (const result of run.inPlanOrder([machine])) {
      const from = path.join(dir, testLogFile(own, result));
      if (!isFile(from)) continue;
      const to = path.join(outDir, testLogFile(merged, { ...result, machine: label }));
      mkdirSync(path.dirname(to), { recursive: true });
      copyFileSync(from, to);
    }
    const consoleLog = path.join(dir, consoleLogFile(own, machine));
    if (!isFile(consoleLog)) continue;
    const text = Buffer.concat([Buffer.from(`[tunecheck: ${title}]\n`), readFileSync(consoleLog), Buffer.from('\n')]);
    appendFileSync(path.join(outDir, consoleLogFile(merged, label)), text);
  }
}

function mergeHeaders(shards: [ShardRun, ...ShardRun[]]): RunEvent {
  const [first] = shards;
  const headers = shards.map(({ run }) => run.header);
  return {
    type: 'run',
    version: JOURNAL_VERSION,
    tunecheck: [...new Set(headers.map((header) => header.tunecheck))].join(' + '),
    startedAt: headers.map((header) => header.startedAt).reduce((a, b) => (a < b ? a : b)),
    machines: first.machines.map((_, column) =>
      [...new Set(shards.map((shard) => shard.machines[column]))].join(' + '),
    ),
    tests: headers.flatMap((header) => header.tests).sort((a, b) => a.position - b.position),
    repeat: first.run.header.repeat,
    // No one command made these results: it is the shards that can be resumed.
    settings: {},
  };
}

/** One machine's facts stand for all that shared a column, with a warning for each that was not like it. */
function machineEvents(shards: ShardRun[], machine: string, column: number): JournalEvent[] {
  const [first, ...others] = shards.flatMap(({ run, machines, title }) => {
    const facts = run.facts.get(machines[column] as string);
    return facts ? [{ facts, title, shape: `${describeMachine(facts)}, booted with "${facts.cmdline}"` }] : [];
  });
  if (!first) return [];
  const warnings = others
    .filter(({ shape }) => shape !== first.shape)
    .map(({ title, shape }): NoticeEvent => {
      const text = `${title} ran on ${shape}; the facts shown are those of ${first.title}: ${first.shape}`;
      return { type: 'notice', level: 'warning', machine, text };
    });
  return [{ type: 'machine', machine, facts: first.facts }, ...warnings];
}

function noticesOf({ run, machines, title, dir }: ShardRun, merged: string[]): NoticeEvent[] {
  const standing = new Set(run.errors);
  const notices = run.notices.map((notice): NoticeEvent => {
    const overcome = notice.level === 'error' && !standing.has(notice);
    return {
      ...notice,
      level: overcome ? 'warning' : notice.level,
      machine: notice.machine && merged[machines.indexOf(notice.machine)],
      text: `${title}${overcome ? ', before it was resumed' : ''}: ${notice.text}`,
    };
  });
  if (run.end) return notices;
  const text = `${title} did not reach its end: finish ${dir} with --resume, then merge again`;
  return [...notices, { type: 'notice', level: 'error', text }];
}

/** Shards come from other machines: a link in one must not bring a file of this machine into the results. */
function isFile(file: string): boolean {
  return lstatSync(file, { throwIfNoEntry: false })?.isFile() ?? false;
}
