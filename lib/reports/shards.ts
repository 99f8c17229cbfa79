// Decides whether result folders are the complete set of shards of one run.
import { UsageError } from '../base/errors.ts';
import type { Shard } from '../base/events.ts';
import { quote } from '../base/units.ts';
import { readRun } from './files.ts';
import type { Run } from './run.ts';
import { indent, oneLine } from './text.ts';

export interface ShardRun extends Shard {
  dir: string;
  run: Run;
  /** As in `shard 2/3`. */
  title: string;
  /** Its machines, in the order of the machines that they stand for in the other shards. */
  machines: string[];
}

/** The shards in order. Throws a UsageError that lists everything wrong with the set. */
export function readShards(dirs: string[]): [ShardRun, ...ShardRun[]] {
  const shards = dirs.map(readShard).sort((a, b) => a.index - b.index);
  const reference = mostTypical(shards);
  if (!reference) throw new UsageError('merge takes the result folders of the shards');
  for (const shard of shards) {
    const { machines } = reference;
    if (shard.machines.length === machines.length && machines.every((label) => shard.machines.includes(label))) {
      shard.machines = machines;
    }
  }
  const related = shards.filter((shard) => familyOf(shard) === familyOf(reference));
  const problems = [
    ...shards.filter((shard) => !related.includes(shard)).map((shard) => foreign(shard, reference)),
    ...repeated(related),
    ...missing(related, reference.count),
    ...reference.machines.flatMap((_, column) => otherKernels(related, column)),
  ];
  if (problems.length === 0) problems.push(...overlaps(shards));
  if (problems.length > 0) throw new UsageError(['cannot merge:', ...indent(problems.map(oneLine))].join('\n'));
  return shards as [ShardRun, ...ShardRun[]];
}

function readShard(dir: string): ShardRun {
  const run = readRun(dir);
  const { shard, machines } = run.header;
  if (!shard || shard.index > shard.count) {
    throw new UsageError(`cannot merge: ${quote(dir)} is not a shard: merge takes folders of runs with --shard I/N`);
  }
  return { ...shard, dir, run, machines, title: `shard ${shard.index}/${shard.count}` };
}

function familyOf({ plan, count, run, machines }: ShardRun): string {
  return JSON.stringify([plan, count, run.header.repeat, machines.length]);
}

/** One of the largest family, so that the odd one out gets the blame. */
function mostTypical(shards: ShardRun[]): ShardRun | undefined {
  const sizes = new Map<string, number>();
  for (const family of shards.map(familyOf)) sizes.set(family, (sizes.get(family) ?? 0) + 1);
  const largest = Math.max(...sizes.values());
  return shards.find((shard) => sizes.get(familyOf(shard)) === largest);
}

function foreign(shard: ShardRun, reference: ShardRun): string {
  const differences = [
    shard.count !== reference.count && `it is one of ${shard.count} shards, not of ${reference.count}`,
    shard.plan !== reference.plan && 'its list of tests differs',
    shard.run.header.repeat !== reference.run.header.repeat && 'its --repeat differs',
    shard.machines.length !== reference.machines.length && 'its number of machines differs',
  ];
  return `${quote(shard.dir)} belongs to another run than ${quote(reference.dir)}: ${differences.find(Boolean)}`;
}

function repeated(shards: ShardRun[]): string[] {
  return shards.flatMap((shard, place) => {
    const previous = shards[place - 1];
    if (previous?.index !== shard.index) return [];
    return [`${shard.title} is repeated: ${quote(previous.dir)} and ${quote(shard.dir)}`];
  });
}

function missing(shards: ShardRun[], count: number): string[] {
  const present = [0, ...shards.map((shard) => shard.index)];
  return present.flatMap((index, place) => {
    const [from, to] = [index + 1, (present[place + 1] ?? count + 1) - 1];
    if (from > to) return [];
    return [
      from === to ? `shard ${from}/${count} is missing` : `shards ${from}/${count} to ${to}/${count} are missing`,
    ];
  });
}

/** Shards may run on different hosts, but one verdict cannot speak for two kernels. */
function otherKernels(shards: ShardRun[], column: number): string[] {
  const [first, ...others] = shards.flatMap(({ run, machines, dir }) => {
    const facts = run.facts.get(machines[column] as string);
    return facts ? [{ dir, kernel: `${facts.release} ${facts.arch}` }] : [];
  });
  if (!first) return [];
  return others
    .filter(({ kernel }) => kernel !== first.kernel)
    .map(
      ({ dir, kernel }) => `${quote(dir)} ran on another kernel (${kernel}) than ${quote(first.dir)} (${first.kernel})`,
    );
}

/** Shards of one plan are disjoint, unless they were cut by versions of tunecheck that cut differently. */
function overlaps(shards: ShardRun[]): string[] {
  const owners = new Map<string, string>();
  for (const { run, dir } of shards) {
    for (const { name } of run.header.tests) {
      const owner = owners.get(name);
      if (owner !== undefined) return [`the test ${quote(name)} is in both ${quote(owner)} and ${quote(dir)}`];
      owners.set(name, dir);
    }
  }
  return [];
}
