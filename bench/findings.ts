// Runs each finding's reproducer on the kernels that it names. Each gets a guest of its own, which it may wreck.
import fs from 'node:fs';
import { parseArgs } from 'node:util';
import { execaSync } from 'execa';
import tmp from 'tmp';
import { EXIT } from '../lib/base/errors.ts';
import { findings } from '../lib/catalogue/findings/index.ts';
import { tagMatcher } from '../lib/inputs/filter.ts';
import { SUITES } from '../lib/kernels/debian.ts';
import { inParallel, runOnce } from './runs.ts';

/** The needs that are no program. */
const GUESTS: Record<string, string[]> = {
  'second NUMA node': ['--numa', '2'],
  'Linux 6.12.117, which trixie has for riscv64': ['--arch', 'riscv64'],
  'huge pages of 32 MB': ['--arch', 'arm64'],
};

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

/** A guest has only busybox. Other programs reach it as an LTP root's do, and its `cc` hands over what was built here. */
function flagsFor(needs: string | undefined, reproducer: string[]): string[] {
  if (needs === undefined) return [];
  if (GUESTS[needs]) return GUESTS[needs];
  const root = tmp.dirSync({ unsafeCleanup: true }).name;
  const bin = `${root}/testcases/bin`;
  for (const folder of [bin, `${root}/runtest`]) fs.mkdirSync(folder, { recursive: true });
  if (needs === 'cc') {
    const input = /<<'END'\n([^]*)\nEND$/m.exec(reproducer.join('\n'))![1]!;
    execaSync('cc', ['-static', '-x', 'c', '-o', `${bin}/built`, '-'], { input });
    fs.writeFileSync(`${bin}/cc`, '#!/bin/sh\ncp "$(dirname "$0")/built" "$2"\n', { mode: 0o755 });
  } else {
    fs.copyFileSync(`/usr/bin/${needs}`, `${bin}/${needs}`);
  }
  return ['--ltp-root', root];
}

tmp.setGracefulCleanup();
await inParallel(trials, Number(values.jobs), async ({ name, series, reproducer, prints, needs }) => {
  if (needs && !GUESTS[needs] && !fs.existsSync(`/usr/bin/${needs}`))
    return console.log(`not run  ${name} on ${series}: this machine has no /usr/bin/${needs} to lend`);
  const { results, stderr } = await runOnce([
    '-c',
    reproducer.join('\n'),
    '--kernel',
    `debian:${SUITES[series] ?? series}`,
    ...flagsFor(needs, reproducer),
  ]);
  const printed = results[0]?.log ?? stderr;
  const shows = `\n${printed.trimEnd()}`.endsWith(`\n${prints}`);
  console.log(shows ? `shows    ${name} on ${series}` : `DIFFERS  ${name} on ${series}: ${JSON.stringify(printed)}`);
  if (!shows) process.exitCode = EXIT.failed;
});
