// The commands. Each loads its code only when it is chosen, which keeps --help and list quick.
import yargs, { type Argv } from 'yargs';
import { EXIT, UsageError } from '../base/errors.ts';
import { VERSION } from '../base/version.ts';
import { choice, defaultFormat, formatFlag, machineFlags, many, single, testcasesFlag } from './flags.ts';
import { describeFailure, keepOwnAccess } from './host.ts';
import { runFlags } from './run-flags.ts';

const EXIT_CODES = `Exit codes:
  0 something passed, nothing failed    3 could not start, finish or restore
  1 a test failed or broke              4 nothing was checked
  2 bad usage or input                  130 interrupted`;

const FOLDER = { type: 'string', demandOption: true, describe: 'A folder made by run --out' } as const;

function commands(parser: Argv, finish: (exitCode: number) => void): Argv {
  return parser
    .command(
      'run [suites..]',
      'Run suites or runtest files (default: mm)',
      (command) =>
        command
          .positional('suites', {
            type: 'string',
            array: true,
            describe: "Suites (see list), all, or runtest files' paths",
          })
          .options(runFlags)
          .epilogue(EXIT_CODES),
      async (flags) => finish(await (await import('./run.ts')).run(flags)),
    )
    .command(
      'list [suites..]',
      "List the suites and testcases, or a suite's lines",
      (command) =>
        command
          .positional('suites', { type: 'string', array: true, describe: "Suites, or runtest files' paths" })
          .options({ testcases: testcasesFlag }),
      async ({ suites = [], testcases = [] }) => finish(await (await import('./list.ts')).list(suites, testcases)),
    )
    .command(
      'explain <name>',
      'Describe a testcase or a tunable',
      (command) =>
        command
          .positional('name', {
            type: 'string',
            demandOption: true,
            describe: 'Such as overcommit_memory or vm.swappiness',
          })
          .options({ testcases: testcasesFlag }),
      async ({ name, testcases = [] }) => finish(await (await import('./explain.ts')).showExplanation(name, testcases)),
    )
    .command(
      'coverage',
      "Show how far a target's tunables are tested",
      (command) =>
        command.options({
          ...machineFlags,
          'kernel-docs': single('kernel-docs', "Compare with a kernel's Documentation/admin-guide/sysctl"),
          testcases: testcasesFlag,
        }),
      async (flags) => finish(await (await import('./coverage.ts')).showCoverage(flags)),
    )
    .command(
      'doctor',
      'Show what this machine and a target lack',
      (command) => command.options(machineFlags),
      async (flags) => finish(await (await import('./doctor.ts')).doctor(flags)),
    )
    .command(
      'cache [action]',
      'List or prune the cached kernels',
      (command) =>
        command.positional('action', { type: 'string', describe: 'list (the default) or prune' }).options({
          'older-than': single('older-than', 'Prune older revisions, and what was unused for so long (default 30d)'),
          all: { type: 'boolean', describe: 'Prune everything' },
        }),
      async (flags) => finish(await (await import('./cache.ts')).cache(flags)),
    )
    .command(
      'restore',
      'Put back what a killed helper left changed',
      (command) => command.options({ target: single('target', 'local (the default) or ssh://[user@]host[:port]') }),
      async ({ target }) => finish(await (await import('./restore.ts')).restore(target)),
    )
    .command(
      'report <dir>',
      "Write a result folder's reports again, or print one for KernelCI, tmt or LAVA",
      (command) =>
        command.positional('dir', FOLDER).options({
          format: choice(
            'format',
            ['tap', 'pretty', 'kcidb', 'tmt', 'lava'],
            'tap, pretty (the default on a terminal), kcidb, tmt or lava',
          ),
          origin: single('origin', 'For kcidb: your name there'),
          'build-id': many('For kcidb: the id of the kernel there; once, or once for each machine'),
        }),
      async ({ dir, format = defaultFormat(), origin, 'build-id': buildIds }) => {
        if (format !== 'kcidb' && (origin ?? buildIds) !== undefined)
          throw new UsageError('--origin and --build-id are for --format kcidb');
        const { report, reportFor } = await reports();
        const isOwn = format === 'tap' || format === 'pretty';
        finish(isOwn ? await report(dir, { format }) : reportFor(dir, { format, origin, buildIds }));
      },
    )
    .command(
      'merge <dirs..>',
      "Join shards' result folders into one",
      (command) =>
        command.positional('dirs', { ...FOLDER, array: true, describe: 'Folders made by run --shard --out' }).options({
          out: { ...single('out', 'The folder to make'), demandOption: true },
          format: formatFlag(),
        }),
      async ({ dirs, out, format = defaultFormat() }) => finish(await (await reports()).merge(dirs, out, { format })),
    )
    .command(
      'compare <old> <new>',
      'Show what changed; exit 1 on a regression',
      (command) =>
        command
          .positional('old', FOLDER)
          .positional('new', FOLDER)
          .options({
            'old-machine': single('old-machine', 'The machine to take from the old folder, such as debian:6.1'),
            'new-machine': single('new-machine', 'The machine to take from the new folder, which may be the same'),
            format: choice('format', ['pretty', 'markdown'], 'pretty (the default) or markdown'),
          }),
      async ({ old, new: next, format = 'pretty', 'old-machine': oldMachine, 'new-machine': newMachine }) =>
        finish((await reports()).compare(old, next, { format, oldMachine, newMachine })),
    );
}

function reports(): Promise<typeof import('../reports/commands.ts')> {
  return import('../reports/commands.ts');
}

async function dispatch(args: string[]): Promise<number> {
  let exitCode: number = EXIT.ok;
  const parser = yargs(args)
    .scriptName('tunecheck')
    .usage('Does this Linux kernel do what its tunables promise?\n\nUsage: $0 COMMAND [--help]')
    .parserConfiguration({ 'camel-case-expansion': false, 'dot-notation': false, 'boolean-negation': false })
    .locale('en')
    .version(VERSION)
    .alias('help', 'h')
    .wrap(Math.min(process.stdout.columns || 100, 120))
    .strict()
    .recommendCommands()
    .demandCommand(1, 'Name a command, such as `tunecheck run`')
    .exitProcess(false)
    .fail((message: string | null, error: Error) => {
      throw message ? new UsageError(`${message.replace(/([^.?])$/, '$1.')} See --help.`) : error;
    });
  await commands(parser, (code) => (exitCode = code)).parseAsync();
  return exitCode;
}

export async function main(args: string[]): Promise<number> {
  process.stdout.on('error', () => {}); // a reader such as `head` may leave early
  keepOwnAccess();
  try {
    return await dispatch(args);
  } catch (error) {
    const { printable } = await import('../reports/text.ts');
    process.stderr.write(`tunecheck: ${describeFailure(error).map(printable).join('\n')}\n`);
    return error instanceof UsageError ? EXIT.usage : EXIT.incomplete;
  }
}
