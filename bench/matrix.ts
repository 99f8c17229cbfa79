// `make matrix [ARGS='--only s390x']`: all suites on Debian's kernels, and one kernel booted in each form that --kernel takes.
import fs from 'node:fs';
import { parseArgs } from 'node:util';
import tmp from 'tmp';
import { EXIT } from '../lib/base/errors.ts';
import { resolveKernel } from '../lib/kernels/index.ts';
import { repackers } from '../test/kernels/repack.ts';
import { runOnce, troubleOf } from './runs.ts';

const KERNELS = [
  'debian:5.10',
  'debian:6.1',
  'debian:6.12',
  'debian:trixie-backports',
  'debian:trixie/arm64-16k',
  'debian:trixie/powerpc64le-64k',
  'debian:trixie/s390x',
  'debian:trixie/riscv64',
];
/** A kernel on which more lines skip has not been tested. */
const MOST_SKIPPED = 0.3;

const { values } = parseArgs({ options: { only: { type: 'string', multiple: true, default: [''] } } });
const isWanted = (name: string): boolean => values.only.some((part) => name.includes(part));
const remarks: string[] = [];

async function runAll(kernel: string): Promise<void> {
  const start = Date.now();
  const outcome = await runOnce(['all', '--kernel', kernel]);
  const { results, exitCode } = outcome;
  const passed = results.filter(({ status }) => status === 'pass').length;
  const known = results.filter(({ known }) => known).length;
  const skipped = results.filter(({ status }) => status === 'skip');
  const cells = [passed, known, skipped.length, exitCode, `${Math.round((Date.now() - start) / 1000)} s`];
  console.log(`| \`${kernel}\` | ${cells.join(' | ')} |`);
  const trouble = troubleOf(outcome);
  remarks.push(`\n${kernel}`, ...trouble, ...skipped.map(({ test, reason }) => `skip: ${test}: ${reason}`));
  if (trouble.length > 0 || skipped.length > MOST_SKIPPED * results.length) process.exitCode = EXIT.failed;
}

/** Debian's driver for the swap disk is a module, so the guest has swap only if the modules were found. */
async function bootForms(): Promise<void> {
  const debian = await resolveKernel('debian:6.1', 'x86_64', console.error);
  const scratch = tmp.dirSync({ unsafeCleanup: true });
  process.env.XDG_CACHE_HOME = `${scratch.name}/cache`;
  for (const [form, pack] of Object.entries(await repackers(debian))) {
    const { kernel, modules } = await pack(fs.mkdtempSync(`${scratch.name}/form-`));
    const flags = ['--kernel', kernel, ...(modules ? ['--modules', modules] : [])];
    const trouble = troubleOf(await runOnce(['-c', 'grep -q ^/dev/ /proc/swaps', ...flags]));
    console.log([`${trouble.length > 0 ? 'FAILS' : 'boots with swap'}: ${form}`, ...trouble].join('\n'));
    if (trouble.length > 0) process.exitCode = EXIT.failed;
  }
  scratch.removeCallback();
}

console.log('| Kernel | Passed | Known | Skipped | Exit | Time |\n| --- | --- | --- | --- | --- | --- |');
for (const kernel of KERNELS.filter(isWanted)) await runAll(kernel);
console.log(`${remarks.join('\n')}\n`);
if (isWanted('forms')) await bootForms();
