// Scores the suites on a kernel with switchable defects. docs/benchmarks.md has the method and the list's format.
import fs from 'node:fs';
import { parseArgs } from 'node:util';
import * as v from 'valibot';
import { EXIT, messageOf } from '../lib/base/errors.ts';
import { tagMatcher } from '../lib/inputs/filter.ts';
import { inParallel, runOnce, troubleOf } from './runs.ts';

const defectList = v.array(v.object({ name: v.pipe(v.string(), v.regex(/^\S+$/)), suite: v.string() }));
type Defect = v.InferOutput<typeof defectList>[number];

function readArguments(): { kernel: string; defects: Defect[]; jobs: number } {
  const { values } = parseArgs({
    options: {
      kernel: { type: 'string' },
      defects: { type: 'string' },
      only: { type: 'string', multiple: true, default: ['*'] },
      jobs: { type: 'string', default: '1' },
    },
  });
  const { kernel, defects: file, only, jobs } = values;
  if (!kernel || !file)
    throw new Error("usage: make score KERNEL=IMAGE DEFECTS=FILE [ARGS='--only NAME|SUITE --jobs N']");
  const list = v.safeParse(defectList, JSON.parse(fs.readFileSync(file, 'utf8')));
  if (!list.success) throw new Error(`${file} is not a list of { name, suite }: ${v.summarize(list.issues)}`);
  const wanted = tagMatcher(only);
  const defects = list.output.filter(({ name, suite }) => wanted(name) || wanted(suite));
  if (defects.length === 0) throw new Error('no defect is selected');
  return { kernel, defects, jobs: Number(jobs) };
}

async function score(): Promise<number> {
  const { kernel, defects, jobs } = readArguments();
  // A suite that fails without a defect would catch them all.
  await inParallel([...new Set(defects.map(({ suite }) => suite))], jobs, async (suite) => {
    const healthy = await runOnce([suite, '--kernel', kernel, '--jobs', '1']);
    if (healthy.exitCode !== EXIT.ok)
      throw new Error(`${suite} does not pass with no defect on:\n${troubleOf(healthy).join('\n')}`);
  });

  const width = Math.max(...defects.map(({ name }) => name.length));
  let caught = 0;
  await inParallel(defects, jobs, async ({ name, suite }) => {
    const args = [suite, '--kernel', kernel, '--append', `defect=${name}`, '--jobs', '1'];
    let outcome = await runOnce([...args, '--fail-fast']);
    // A broken test stops that run too, but is no catch.
    if (outcome.results.some(({ status }) => status === 'broken')) outcome = await runOnce(args);
    const failed = outcome.results.find(({ status }) => status === 'fail');
    const check = failed?.checks.find(({ verdict }) => verdict === 'fail');
    const why = failed ? `${failed.test}: ${check?.name}` : (troubleOf(outcome)[0] ?? 'everything passed');
    caught += Number(failed !== undefined);
    console.log(`${failed ? 'caught' : 'MISSED'}  ${name.padEnd(width)}  ${why}`);
  });
  console.log(`\n${caught} caught, ${defects.length - caught} missed`);
  return caught === defects.length ? EXIT.ok : EXIT.failed;
}

process.exitCode = await score().catch((error: unknown) => {
  console.error(`make score: ${messageOf(error)}`);
  return EXIT.usage;
});
