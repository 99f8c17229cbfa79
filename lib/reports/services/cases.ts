// What the formats of other services share: a flat list of cases, under names that are safe there and stay apart.
import { createHash } from 'node:crypto';
import { EXIT } from '../../base/errors.ts';
import type { ResultEvent } from '../../base/events.ts';
import { verdictOf } from '../describe.ts';
import { notRun, type Run } from '../run.ts';

export interface Case {
  suite: string;
  command: string;
  result: ResultEvent;
}

const NAME_LENGTH = 64;

export const digestOf = (value: unknown, digits: number): string =>
  createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, digits);

/** Each planned attempt. A run that is not whole, or checked nothing, gets one more for each machine that says so. */
export function casesOf(run: Run): Case[] {
  const { machines, tests } = run.header;
  const { exitCode, title, cause } = verdictOf(run);
  const isTroubled = exitCode !== EXIT.ok && exitCode !== EXIT.failed;
  const tags = new Set(tests.map(({ name }) => name));
  let own = 'the-run';
  while (tags.has(own)) own += '-itself';

  return machines.flatMap((machine): Case[] => {
    const planned = tests.flatMap(({ name, suite, command }) =>
      run.roundsOf(machine, name).map((result) => ({ suite, command, result })),
    );
    const result = { ...notRun({ machine, test: own, round: 1 }), reason: `${title}: ${cause}` };
    return isTroubled ? [...planned, { suite: 'tunecheck', command: 'tunecheck run', result }] : planned;
  });
}

/**
 * Gives each text a name without what `unsafe` matches. A safe text keeps its own. Where two would meet, the altered one
 * ends in a digest of its text, and not in a number, so that it has the same name in the next run.
 */
export function namer(texts: string[], unsafe: RegExp): (text: string) => string {
  const plain = (text: string): string => text.replace(unsafe, '_').slice(0, NAME_LENGTH) || '_';
  const uses = new Map<string, number>();
  for (const text of new Set(texts)) uses.set(plain(text), (uses.get(plain(text)) ?? 0) + 1);
  return (text) => {
    const name = plain(text);
    return name === text || uses.get(name) === 1 ? name : `${name}-${digestOf(text, 12)}`;
  };
}

/** For formats that know a case by its name alone: the machine and the round where the run has several, and the tag. */
export function pathNamer(run: Run, cases: Case[]): (it: Case) => { folders: string[]; name: string[] } {
  const { machines, repeat } = run.header;
  const nameIn = (part: (it: Case) => string): ((it: Case) => string) => {
    const name = namer(cases.map(part), /^\.+|[^\w.-]+/g);
    return (it) => name(part(it));
  };
  const machineOf = nameIn(({ result }) => result.machine);
  const suiteOf = nameIn(({ suite }) => suite);
  const tagOf = nameIn(({ result }) => result.test);
  return (it) => ({
    folders: [...(machines.length > 1 ? [machineOf(it)] : []), suiteOf(it)],
    name: [tagOf(it), ...(repeat > 1 ? [`round-${it.result.round}`] : [])],
  });
}
