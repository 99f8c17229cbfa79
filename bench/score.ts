// Scores the suites on a kernel with switchable defects. docs/benchmarks.md has the method and the list's format.
import fs from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import * as v from 'valibot';
import { EXIT, messageOf } from '../lib/base/errors.ts';
import { tagMatcher } from '../lib/inputs/filter.ts';
import { inParallel, type Outcome, runOnce, troubleOf } from './runs.ts';

const defectList = v.array(v.object({ name: v.pipe(v.string(), v.regex(/^\S+$/)), suite: v.string() }));
type Defect = v.InferOutput<typeof defectList>[number] & { list: string };

const USAGE = "usage: make score KERNEL=IMAGE DEFECTS=FILE[:FILE...] [ARGS='--only NAME|SUITE --jobs N -- RUN FLAGS']";

function readList(file: string): Defect[] {
  const list = v.safeParse(v.pipe(v.string(), v.parseJson(), defectList), fs.readFileSync(file, 'utf8'));
  if (!list.success) throw new Error(`${file} is not a list of { name, suite }: ${v.summarize(list.issues)}`);
  return list.output.map((defect) => ({ ...defect, list: file }));
}

/** The first check that fails and is no finding, which fails with every defect off too. */
function catchIn({ results }: Outcome): string | undefined {
  return results.flatMap(({ test, checks }) =>
    checks.filter(({ verdict, known }) => verdict === 'fail' && !known).map(({ name }) => `${test}: ${name}`),
  )[0];
}

function readArguments(): { flags: string[]; defects: Defect[]; jobs: number } {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      kernel: { type: 'string' },
      defects: { type: 'string', multiple: true, default: [] },
      only: { type: 'string', multiple: true, default: ['*'] },
      jobs: { type: 'string', default: '1' },
    },
  });
  const { kernel, only, jobs } = values;
  const files = values.defects.flatMap((given) => given.split(path.delimiter)).filter(Boolean);
  if (!kernel || files.length === 0) throw new Error(USAGE);
  const wanted = tagMatcher(only);
  const defects = files.flatMap(readList).filter(({ name, suite }) => wanted(name) || wanted(suite));
  if (defects.length === 0) throw new Error('no defect is selected');
  return { flags: ['--kernel', kernel, '--jobs', '1', ...positionals], defects, jobs: Number(jobs) };
}

async function score(): Promise<number> {
  const { flags, defects, jobs } = readArguments();
  // A suite that fails without a defect would catch them all.
  await inParallel([...new Set(defects.map(({ suite }) => suite))], jobs, async (suite) => {
    const healthy = await runOnce([suite, ...flags]);
    if (healthy.exitCode !== EXIT.ok)
      throw new Error(`${suite} does not pass with no defect on:\n${troubleOf(healthy).join('\n')}`);
  });

  const width = Math.max(...defects.map(({ name }) => name.length));
  const caught = new Set<Defect>();
  await inParallel(defects, jobs, async (defect) => {
    const args = [defect.suite, ...flags, '--append', `defect=${defect.name}`];
    let outcome = await runOnce([...args, '--fail-fast']);
    // A broken test stops that run too, but is no catch.
    if (!catchIn(outcome) && outcome.results.some(({ status }) => status === 'broken')) outcome = await runOnce(args);
    const failure = catchIn(outcome);
    if (failure) caught.add(defect);
    const why = failure ?? troubleOf(outcome)[0] ?? 'everything passed';
    console.log(`${failure ? 'caught' : 'MISSED'}  ${defect.name.padEnd(width)}  ${why}`);
  });

  console.log();
  for (const list of new Set(defects.map((defect) => defect.list))) {
    const own = defects.filter((defect) => defect.list === list);
    console.log(`${list}: ${own.filter((defect) => caught.has(defect)).length} of ${own.length}`);
  }
  console.log(`${caught.size} caught, ${defects.length - caught.size} missed`);
  return caught.size === defects.length ? EXIT.ok : EXIT.failed;
}

process.exitCode = await score().catch((error: unknown) => {
  console.error(`make score: ${messageOf(error)}`);
  return EXIT.usage;
});
