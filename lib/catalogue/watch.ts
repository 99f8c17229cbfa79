// Nobody knows which tunables an outside command will write, so all of them are watched while such lines run.
import { findTunable } from './index.ts';
import { text } from '../protocol/arguments.ts';
import type { Drift, Helper, Watcher } from '../machine/helper.ts';
import type { Step } from '../protocol/step.ts';
import { presentTunables, readTunables, saveTunable, tunablePath } from './access.ts';

type Values = Record<string, string | null>;

export class Watch implements Watcher {
  readonly #machine: Helper;
  #watchedOnly: Values;

  private constructor(machine: Helper, watchedOnly: Values) {
    this.#machine = machine;
    this.#watchedOnly = watchedOnly;
  }

  /** Gets every setting's value into the undo record, where it stays until the next full undo. */
  static async start(machine: Helper): Promise<Watch> {
    const present = await presentTunables(machine);
    const ofKind = (...kinds: (string | undefined)[]): string[] =>
      present.filter((name) => kinds.includes(findTunable(name)?.kind));
    // Restored last to first: of two names for one value, the warning should give nr_hugepages, not its longer twin.
    const settings = ofKind('setting').reverse().map(tunablePath);
    const others = ofKind('one-way', undefined).filter((name) => name !== 'kernel.tainted');
    const [, , values] = await machine.batch([
      machine.batch([...settings, ...others.map(tunablePath)].map((path) => machine.op(['watch', text(path)]))),
      machine.batch(settings.map((path) => saveTunable(machine, path, false))),
      readTunables(machine, others),
    ]);
    return new Watch(machine, values);
  }

  tidy(): Step<boolean> {
    return this.#machine.op(['tidy']).map(({ value }) => value !== 0n);
  }

  async takeDrift(): Promise<Drift[]> {
    const before = this.#watchedOnly;
    const after = (this.#watchedOnly = await readTunables(this.#machine, Object.keys(before)));
    return Object.keys(before)
      .filter((tunable) => before[tunable] !== after[tunable])
      .map((tunable) => ({ tunable, was: before[tunable] ?? '', now: after[tunable] ?? '' }));
  }
}
