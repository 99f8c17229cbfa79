// A worker in namespaces of its own, where a tunable can take any value without touching the machine's.
import { tunablePath } from '../../lib/catalogue/names.ts';
import {
  BrokenError,
  type Context,
  type Machine,
  type Settings,
  type Step,
  text,
  type Worker,
} from '../../lib/index.ts';
import { CLONE_FLAGS, type Kind, unshare } from './unshare.ts';
import type { Scope } from './trials.ts';

export class Namespace implements Scope {
  readonly worker: Worker;
  readonly #machine: Machine;
  readonly #kinds: readonly Kind[];
  readonly #tunables: readonly string[];

  constructor(machine: Machine, worker: Worker, kinds: readonly Kind[], tunables: readonly string[]) {
    this.worker = worker;
    this.#machine = machine;
    this.#kinds = kinds;
    this.#tunables = tunables;
  }

  /** The text of the namespace's copy of a tunable. */
  get(tunable: string): Step<string> {
    return this.worker.read(tunablePath(tunable)).map((content) => content.replace(/\n$/, ''));
  }

  /** Unlike with `mem.under()`, the settings stay: they end with the namespace. */
  async under(settings: Settings, steps: readonly Step<unknown>[]): Promise<unknown[]> {
    const writes = Object.entries(settings).map(([name, value]) => {
      if (typeof value === 'object' || !this.#tunables.includes(name))
        throw new BrokenError(`${name} is not among the plain values that this namespace was made for`);
      return this.worker.write(tunablePath(name), `${value}\n`);
    });
    const [, results] = await this.#machine.batch([this.#machine.batch(writes), this.#machine.batch(steps)]);
    return results;
  }

  /** Starts another worker in the same namespaces. */
  async member(): Promise<Worker> {
    const member = await this.#machine.worker();
    const steps = this.#kinds.flatMap((kind) => {
      const fd = member.must('openat', 'AT_FDCWD', text(`/proc/${this.worker.pid}/ns/${kind}`), 'O_RDONLY');
      return [fd, member.must('setns', fd, CLONE_FLAGS[kind])];
    });
    await this.#machine.batch(steps);
    return member;
  }
}

/** Runs `body` in new namespaces, and checks that what it did there to `tunables` stayed there. */
export async function inNamespace(
  { machine, mem, check }: Pick<Context, 'machine' | 'mem' | 'check'>,
  kinds: readonly Kind[],
  tunables: readonly string[],
  body: (space: Namespace) => Promise<void>,
): Promise<void> {
  const worker = await machine.worker();
  for (const kind of kinds) await unshare(machine, worker, kind);
  const machineValues = machine.batch(tunables.map((name) => mem.get(name)));
  const before = await machineValues;
  // Writing a value over itself puts it on the undo list, in case a faulty kernel lets a write leak out.
  await machine.batch(tunables.map((name, at) => mem.set(name, before[at]!)));

  await body(new Namespace(machine, worker, kinds, tunables));
  check.equal("a write in a namespace must leave the machine's own value alone", await machineValues, before, {
    tunables: tunables.join(', '),
  });
}
