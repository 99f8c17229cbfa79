// A testcase is no program on the machine, so a shell cannot run it, and would go on as if it had.
import { programsOf } from '../inputs/programs.ts';
import type { Registry } from './testcases.ts';

/** As dash, bash and busybox say it. */
const NOT_FOUND = /^\S+: (?:eval: )?(?:(?:line )?\d+: )?(?:eval: )?(\S+): (?:command )?not found$/gm;

function explain(names: string[]): string | undefined {
  const [first] = names;
  if (first === undefined) return undefined;
  return (
    `${names.join(', ')} ${names.length > 1 ? 'are testcases, which take' : 'is a testcase, which takes'} ` +
    'plain options and no shell syntax, and which no other command can start: ' +
    `give it a line of its own, or write ./${first} for a program of that name`
  );
}

/** Why this shell line must not run, if it would try to start a testcase. */
export function whyRefused(command: string, registry: Registry): string | undefined {
  return explain(programsOf(command).filter((program) => registry.has(program)));
}

/** The same for a name that the line does not show: one in a script, or one that the shell computes. */
export function whyMissed(output: string, registry: Registry): string | undefined {
  const missed = new Set([...output.matchAll(NOT_FOUND)].map(([, name]) => name!));
  return explain([...missed].filter((name) => registry.has(name)));
}
