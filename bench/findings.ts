// Runs each finding's reproducer on the kernels that it names. Each gets a guest of its own, which it may wreck.
import { parseArgs } from 'node:util';
import { EXIT } from '../lib/base/errors.ts';
import { findings } from '../lib/catalogue/findings/index.ts';
import { tagMatcher } from '../lib/inputs/filter.ts';
import { inParallel, runOnce } from './runs.ts';

const { values } = parseArgs({
  options: {
    only: { type: 'string', multiple: true, default: ['*'] },
    jobs: { type: 'string', default: '1' },
  },
});
const wanted = tagMatcher(values.only);
const trials = findings
  .flatMap((finding) => finding.seen.map((series) => ({ ...finding, series })))
  .filter(({ name, series }) => wanted(name) || wanted(series));

await inParallel(trials, Number(values.jobs), async ({ name, series, reproducer, prints, needs }) => {
  if (needs) return console.log(`not run  ${name} on ${series}: a guest has no ${needs}`);
  const { results, stderr } = await runOnce(['-c', reproducer.join('\n'), '--kernel', `debian:${series}`]);
  const printed = results[0]?.log ?? stderr;
  const shows = `\n${printed.trimEnd()}`.endsWith(`\n${prints}`);
  console.log(shows ? `shows    ${name} on ${series}` : `DIFFERS  ${name} on ${series}: ${JSON.stringify(printed)}`);
  if (!shows) process.exitCode = EXIT.failed;
});
