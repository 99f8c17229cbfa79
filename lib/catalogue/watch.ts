// Nobody knows which tunables an outside command will write, so all of them are watched while such lines run.
import { BrokenError } from '../base/errors.ts';
import type { Drift, Helper, Watcher } from '../machine/helper.ts';
import { text } from '../protocol/arguments.ts';
import type { Step } from '../protocol/step.ts';
import { ELSEWHERE, FILES_PER_REQUEST, inChunks, matchFiles, presentTunables, readFiles } from './access.ts';
import { findTunable } from './index.ts';
import { entryName, instancesOf, pathPattern, tunableName, tunablePath } from './names.ts';
import { actionOf, movedBy, withCounterpart } from './saving.ts';

type Values = Map<string, string | null>;

const isSetting = (name: string): boolean => findTunable(name)?.kind === 'setting';

/** A change of these can only be told. */
const isLasting = (name: string): boolean =>
  name !== 'kernel.tainted' && ['one-way', undefined].includes(findTunable(name)?.kind);

/** The words of the helper's `watch` step for each file, in the record's order. `-` is for a file that is not saved. */
function watchList(paths: string[]): string[][] {
  // Restored last to first. Of two names for one value, the warning gives the earlier one, and whatever moves others
  // goes before them. A tunable lists all that it moves, so it lists more than any of those does.
  const files = paths
    .map((path) => ({ path, name: tunableName(path) }))
    .reverse()
    .sort((a, b) => movedBy(a.name).length - movedBy(b.name).length);
  const entries = new Set(files.map(({ name }) => entryName(name)));
  const lists = files.map(({ path, name }) => {
    const tunable = findTunable(name);
    const isSaved = tunable?.kind === 'setting' && !(tunable.sumOf && entries.has(tunable.sumOf));
    return isSaved ? [actionOf(tunable), ...withCounterpart(path)] : ['-', path];
  });
  return [...new Map(lists.map((words) => [words.join(' '), words])).values()];
}

export class Watch implements Watcher {
  readonly #machine: Helper;
  readonly #patterns: string[];
  #lasting: Values;

  private constructor(machine: Helper, patterns: string[], lasting: Values) {
    this.#machine = machine;
    this.#patterns = patterns;
    this.#lasting = lasting;
  }

  /** Gets every setting's value into the undo record, where it stays until the next full undo. */
  static async start(machine: Helper): Promise<Watch> {
    const present = await presentTunables(machine);
    const patterns = [...present, ...ELSEWHERE].filter(isLasting).map(pathPattern);
    const [lasting, others] = await machine.batch([
      readFiles(machine, patterns),
      matchFiles(machine, ELSEWHERE.filter(isSetting).map(pathPattern)),
    ]);
    const paths = [...present.filter(isSetting).map(tunablePath), ...others, ...lasting.keys()];
    for (const chunk of inChunks(watchList(paths), FILES_PER_REQUEST)) {
      const replies = await machine.batch(chunk.map((words) => machine.op(['watch', ...words.map(text)])));
      if (replies.some(({ error }) => error === 'ENOSPC'))
        throw new BrokenError(`cannot keep the old values of ${paths.length} tunables: make room in /run`);
    }
    return new Watch(machine, patterns, lasting);
  }

  tidy(): Step<boolean> {
    return this.#machine.op(['tidy']).map(({ value }) => value !== 0n);
  }

  async takeDrift(): Promise<Drift[]> {
    const before = this.#lasting;
    const after = (this.#lasting = await readFiles(this.#machine, this.#patterns));
    return [...before]
      .map(([path, was]) => ({ path, tunable: tunableName(path), was: was ?? '', now: after.get(path) ?? '' }))
      .filter(({ path, tunable, was, now }) => was !== now && (after.has(path) || instancesOf(tunable).length === 0));
  }
}
