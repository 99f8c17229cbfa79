// A memory cgroup's files, by their names without `memory.`. Every size is in pages.
import { type Cgroup, type Machine, type Outcome, SkipError, type Step, type Worker } from '../../../lib/index.ts';

/** A number of pages, or a text to write as it is. */
export type Value = bigint | string;
export type Values = Readonly<Record<string, Value>>;
export type Table = Partial<Record<string, bigint>>;

/** Reads lines such as `oom_kill 1`. */
function parseTable(content: string): Table {
  return Object.fromEntries([...content.matchAll(/^(\w+) (\d+)$/gm)].map(([, key, value]) => [key!, BigInt(value!)]));
}

export class Group {
  readonly cgroup: Cgroup;
  readonly #machine: Machine;

  constructor(machine: Machine, cgroup: Cgroup) {
    this.#machine = machine;
    this.cgroup = cgroup;
  }

  async child(values: Values = {}): Promise<Group> {
    const child = new Group(this.#machine, await this.cgroup.child());
    await child.set(values);
    return child;
  }

  path(file: string): string {
    return `${this.cgroup.path}/memory.${file}`;
  }

  /** Skips unless the kernel has this file. `needs` says what it takes. */
  async require(file: string, needs: string): Promise<void> {
    if (!(await this.#machine.exists(this.path(file))))
      throw new SkipError(`there is no memory.${file}: it takes ${needs}`);
  }

  set(values: Values): Step<unknown> {
    const writes = Object.entries(values).map(([file, value]) =>
      this.#machine.write(this.path(file), this.#text(value)),
    );
    return this.#machine.batch(writes);
  }

  /** Gives the errno, or `success`. */
  trySet(file: string, value: Value): Step<string> {
    return this.#machine.tryWrite(this.path(file), this.#text(value)).map(({ error }) => error ?? 'success');
  }

  number(file: string): Step<bigint> {
    return this.#machine.number(this.path(file));
  }

  pages(file: string): Step<bigint> {
    return this.number(file).map((bytes) => bytes / this.#machine.pageBytes);
  }

  usage(): Step<bigint> {
    return this.pages(this.cgroup.version === 2 ? 'current' : 'usage_in_bytes');
  }

  table(file: string): Step<Table> {
    return this.#machine.read(this.path(file)).map(parseTable);
  }

  count(file: string, key: string): Step<bigint> {
    return this.table(file).map((table) => table[key] ?? 0n);
  }

  /** Moves a running worker here. */
  admit({ pid }: Worker): Step<Outcome> {
    return this.#machine.tryWrite(`${this.cgroup.path}/cgroup.procs`, `${pid}`);
  }

  /** Has the kernel reclaim until the group is down to this size, if it can. Nobody is killed, and no limit stays. */
  shrinkTo(pages: bigint): Step<unknown> {
    const [file, none] = this.cgroup.version === 2 ? ['high', 'max'] : ['limit_in_bytes', '-1'];
    return this.#machine.batch([this.trySet(file, pages), this.set({ [file]: none })]);
  }

  #text(value: Value): string {
    return typeof value === 'string' ? value : `${value * this.#machine.pageBytes}`;
  }
}
