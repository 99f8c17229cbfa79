import type { InferredOptionTypes } from 'yargs';
import {
  counting,
  disposableFlag,
  formatFlag,
  KERNEL_HELP,
  MACHINE,
  many,
  shapeFlags,
  single,
  TARGET_HELP,
  testcasesFlag,
} from './flags.ts';

const WHAT = 'What runs:';
const HOW = 'How it runs:';
const RESULTS = 'Results:';

export const runFlags = {
  command: { ...single('command', "One line instead of a suite, such as 'overcommit_memory -R 30'", WHAT), alias: 'c' },
  profile: many(
    'Check a sysctl.conf, a sysctl.d folder, a root folder or a tuned profile, and run suites under it; may repeat',
    WHAT,
  ),
  only: many('Run only this tag or glob; may repeat', WHAT),
  skip: many('Skip this tag or glob; may repeat', WHAT),
  'skip-file': single('skip-file', "Skip the tags in this file of LTP's or kirk's", WHAT),
  shard: single('shard', 'I/N: run every Nth line, starting with the Ith', WHAT),
  'ltp-root': single(
    'ltp-root',
    'An LTP install, for its suites and programs: here for a VM, else on the target',
    WHAT,
  ),
  testcases: { ...testcasesFlag, group: WHAT },
  'dry-run': {
    type: 'boolean',
    describe: 'Check the input and print the settings and lines that would run',
    group: WHAT,
  },

  target: many(`${TARGET_HELP}; may repeat`, MACHINE),
  disposable: disposableFlag,
  kernel: many(`${KERNEL_HELP}; may repeat`, MACHINE),
  ...shapeFlags,

  timeout: single('timeout', "The limit for each line, such as 30s (default: the testcase's own, or 1h)", HOW),
  'fail-fast': { type: 'boolean', describe: 'Start no more tests after the first failure', group: HOW },
  repeat: counting('repeat', 'Run everything this many times, and report flaky tests', HOW),
  jobs: counting(
    'jobs',
    'How many machines or guests work at once (default: as many as cores and free memory allow)',
    HOW,
  ),
  'allow-disruptive': {
    type: 'boolean',
    describe: 'Let tests exhaust the memory of a machine that is no VM, and starve its other programs',
    group: HOW,
  },

  'known-failures': single('known-failures', 'A file of failures that are shown but do not fail the run', RESULTS),
  strict: {
    type: 'boolean',
    describe: 'Fail on the faults that released kernels are known to have, too',
    group: RESULTS,
  },
  out: single('out', 'A folder for the journal, the reports and the logs', RESULTS),
  resume: single('resume', 'Finish the run in this folder', RESULTS),
  format: formatFlag(RESULTS),
} as const;

export type RunFlags = InferredOptionTypes<typeof runFlags> & { suites?: string[] };
