// What else a write moves: a pair's other half, an alias, and nothing more.
import { readFiles } from '../../../lib/catalogue/access.ts';
import { entryName, tunableName, tunablePath } from '../../../lib/catalogue/names.ts';
import { saveTunable } from '../../../lib/catalogue/saving.ts';
import { trialValues } from '../../../lib/catalogue/trials.ts';
import { type Step, text } from '../../../lib/index.ts';
import type { Probe } from './clauses.ts';
import type { Subject } from './subject.ts';

/** Unlike any default, because a handler may act only when a write changes the value. */
const sampleOf = (half: string): bigint => (half.endsWith('ratio') ? 37n : 37n * 2n ** 20n);

export async function checkPair({ mem, machine, check }: Probe, subject: Subject, counterpart: string): Promise<void> {
  const { tunable, path, heedsOffsets } = subject;
  const { name } = tunable;
  const [own, other] = [sampleOf(name), sampleOf(counterpart)];
  const leaves = async (promise: string, expected: bigint, what: string, steps: Step<unknown>[]): Promise<void> => {
    const [, found] = await mem.under({ [counterpart]: other }, [machine.batch(steps), mem.get(counterpart)]);
    check.equal(promise, BigInt(found), expected, { wrote: `${counterpart}=${other}, then ${what}` });
  };

  await leaves(`writing ${name} must clear ${counterpart}`, 0n, `${name}=${own}`, [mem.trySet(name, own)]);
  if (name.endsWith('ratio'))
    await leaves(`writing 0 to ${name} must clear ${counterpart} too`, 0n, `${name}=0`, [mem.trySet(name, 0)]);
  await leaves(`a read or a refused write of ${name} must leave ${counterpart}`, other, `junk to ${name}`, [
    mem.get(name),
    mem.trySet(name, 'junk'),
    mem.trySet(name, 2n ** 64n),
  ]);
  if (!heedsOffsets) return;
  const fd = machine.must('openat', 'AT_FDCWD', text(path), 'O_WRONLY');
  await leaves(`an ignored write of ${name} must leave ${counterpart}`, other, `to ${name} at offset 1`, [
    fd,
    machine.call('pwrite64', fd, text('\n'), 1, 1),
    machine.call('close', fd),
  ]);
}

/** A good value that is unlike the present one, and as near to it as the entry allows. */
function neighbourOf({ tunable, kernel, held }: Subject): string | undefined {
  const { shape, trial } = tunable;
  if (shape.type === 'choice') return shape.choices.find((choice) => choice !== held);
  if (shape.type === 'string') return shape.words ? shape.words.find((word) => word !== held) : `${held}x`;
  if (shape.type === 'list') return `${BigInt(held.split('\t')[0]!) + 1n}`;
  const { good, bad } = trialValues(tunable, kernel);
  if (shape.type === 'bytes' || trial?.gentle) return good.find((value) => `${value}` !== held)?.toString();
  return `${BigInt(held) + (bad.includes(BigInt(held) + 1n) ? -1n : 1n)}`;
}

export async function checkAlias({ mem, check }: Probe, subject: Subject, alias: string): Promise<void> {
  const { name } = subject.tunable;
  const value = neighbourOf(subject);
  if (value === undefined) return;
  const [, own, other] = await mem.under({}, [mem.trySet(name, value), mem.get(name), mem.get(alias)]);
  check.equal(`writing ${name} must show in ${alias}`, other, own, { wrote: value });
}

/** The entries that a write of this one may change. */
function relativesOf({ tunable }: Subject): string[] {
  return [tunable.counterpart ?? [], tunable.alias ?? [], tunable.moves ?? []].flat();
}

/**
 * Nudges every tunable in turn. Each must still have its old value when its turn comes, and its new one at the end:
 * so two names for one variable show, and a handler that sets another's. `others` are the settings that are not tried.
 */
export async function checkIndependence(probe: Probe, subjects: Subject[], others: string[]): Promise<void> {
  const { mem, machine, check } = probe;
  const nudged: Subject[] = [];
  const isMoved = (name: string): boolean => nudged.some((earlier) => relativesOf(earlier).includes(entryName(name)));
  for (const subject of subjects) {
    const movesOne = nudged.some(({ tunable }) => relativesOf(subject).includes(tunable.name));
    if (neighbourOf(subject) !== undefined && !movesOne && !isMoved(subject.tunable.name)) nudged.push(subject);
  }
  if (nudged.length === 0) return;
  const paths = [
    ...new Set([...nudged.map(({ path }) => path), ...others.filter((name) => !isMoved(name)).map(tunablePath)]),
  ];
  const turns = nudged.map((subject) => {
    const { path } = subject;
    const write = machine.batch([saveTunable(machine, path), machine.tryWrite(path, `${neighbourOf(subject)}\n`)]);
    return machine.batch([mem.get(path), write, mem.get(path)]).map(([before, , after]) => ({ path, before, after }));
  });
  const [first, done, last] = await mem.under({}, [
    readFiles(machine, paths),
    machine.batch(turns),
    readFiles(machine, paths),
  ]);

  const moves = paths.flatMap((path) => {
    const { before, after } = done.find((turn) => turn.path === path) ?? {
      before: first.get(path),
      after: first.get(path),
    };
    const [was, is] = before === first.get(path) ? [after, last.get(path)] : [first.get(path), before];
    return was === is ? [] : [[tunableName(path), `went from ${was} to ${is} when others were written`] as const];
  });
  check.that('a write must move no tunable but those that belong with it', moves.length === 0, {
    ...Object.fromEntries(moves),
    written: nudged.map(({ tunable }) => tunable.name).join(', '),
  });
}
