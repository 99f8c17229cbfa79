import { BrokenError } from './base/errors.ts';
import { quote } from './base/units.ts';
import { findTunable, type Tunable } from './catalogue/index.ts';
import { tunableName, tunablePath } from './catalogue/names.ts';
import { saveTunable } from './catalogue/saving.ts';
import { chosenIn, mostBytes, storedAs, valueIn } from './catalogue/values.ts';
import type { Machine } from './machine/machine.ts';
import { Meminfo } from './machine/meminfo.ts';
import { type Outcome, succeeded } from './machine/process.ts';
import type { Worker } from './machine/worker.ts';
import { type Operand, text } from './protocol/arguments.ts';
import type { Results, Step } from './protocol/step.ts';

/** A number, or the text of a list, a string or a choice. A step or a `calc()` gives a number that is not known beforehand. */
export type TunableValue = number | bigint | string | Step<unknown> | Operand;

/** Tunables by name, written in the order given and put back in the opposite order. */
export type Settings = Readonly<Record<string, TunableValue>>;

/** How a tunable is written. */
export interface SetOptions {
  /** Set to false to leave out reading the value back. */
  check?: boolean;
  /** Vouches that a file which the catalogue lacks is restored by writing back the text that it held. */
  unlisted?: boolean;
}

/** What came of a request for memory. */
export interface Allocation {
  /** False when the kernel answered ENOMEM. */
  granted: boolean;
  /** /proc/meminfo just before the request, with the settings in force. */
  before: Meminfo;
  /** /proc/meminfo once the memory was released again. */
  after: Meminfo;
}

function exactly(value: number | bigint, name: string): bigint {
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return BigInt(value);
  throw new BrokenError(`${name} takes an integer (a bigint beyond 2^53), not ${String(value)}`);
}

function parseInteger(word: string, path: string): bigint {
  if (/^-?\d+$/.test(word)) return BigInt(word);
  throw new BrokenError(`cannot read ${quote(path)} as an integer: it holds ${quote(word)}`);
}

const entryOf = (name: string): Tunable | undefined => findTunable(tunableName(tunablePath(name)));

/**
 * The mem library. A tunable's name is `overcommit_memory` (under vm), `vm.overcommit_memory`,
 * `net.ipv4.conf.lo.rp_filter`, `mm.ksm.run` or a full path. A cgroup's file goes by its path: `${group.path}/memory.max`.
 * Every value that is written is put back when the test ends.
 */
export class Mem {
  readonly #machine: Machine;

  /** @internal */
  constructor(machine: Machine) {
    this.#machine = machine;
  }

  /**
   * Writes an integer, or a word such as `max` or `madvise`, and logs it. Unless told not to, it reads the value back,
   * and expects it rounded as the catalogue says.
   */
  async set_sys_tune(name: string, value: number | bigint | string, options: SetOptions = {}): Promise<void> {
    await this.set(name, typeof value === 'string' ? value : exactly(value, name), options);
  }

  /**
   * Reads a tunable that holds one integer. A limit of `max` gives the number that stands for it in the kernel: 2^63
   * less a page. A choice is no integer, and takes `get_sys_choice()`.
   */
  async get_sys_tune(name: string): Promise<bigint> {
    const [type, found] = [entryOf(name)?.shape.type, (await this.get(name)).trim()];
    if (type === 'choice') throw new BrokenError(`${name} is a choice, ${quote(found)}: use get_sys_choice()`);
    if (type === 'bytes' && found === 'max') return mostBytes(this.#machine.pageBytes);
    return parseInteger(found, tunablePath(name));
  }

  /** Reads which word is chosen: `madvise`, of `always [madvise] never`. */
  async get_sys_choice(name: string): Promise<string> {
    const found = await this.get(name);
    const word = chosenIn(found);
    if (word !== undefined) return word;
    throw new BrokenError(`cannot read ${quote(tunablePath(name))} as a choice: it holds ${quote(found)}`);
  }

  /** Confirms an exact integer, or a word such as `max` or `madvise`. The test is broken if the value is another. */
  async check_sys_tune(name: string, value: number | bigint | string): Promise<void> {
    const isWord = typeof value === 'string';
    const found = isWord ? valueIn(entryOf(name), await this.get(name)) : await this.get_sys_tune(name);
    if (found !== (isWord ? value : exactly(value, name)))
      throw new BrokenError(`${quote(tunablePath(name))} is ${found}, expected ${value}`);
  }

  /** One field of /proc/meminfo, such as `MemTotal` or `MemTotal:`, in the file's unit (kB, or a count). */
  async read_meminfo(item: string): Promise<bigint> {
    return (await this.meminfo()).get(item);
  }

  /** Reads a tunable that holds several integers, such as vm.lowmem_reserve_ratio. */
  async get_sys_list(name: string): Promise<bigint[]> {
    return ((await this.get(name)).match(/\S+/g) ?? []).map((word) => parseInteger(word, tunablePath(name)));
  }

  /** Writes a tunable that holds several integers. */
  async set_sys_list(name: string, values: readonly (number | bigint)[], options: SetOptions = {}): Promise<void> {
    await this.set(name, values.map((value) => exactly(value, name)).join('\t'), options);
  }

  /** The text of any tunable, such as kernel.core_pattern, without its newline. */
  get(name: string): Step<string> {
    return this.#machine.read(tunablePath(name)).map((content) => content.replace(/\n$/, ''));
  }

  /** Writes any tunable, as `set_sys_tune()` does. A trigger such as vm.drop_caches is not read back. */
  set(name: string, value: TunableValue, options: SetOptions = {}): Step<void> {
    const path = tunablePath(name);
    const written = this.#write(path, value, options, true).map((outcome) => {
      const meant = typeof value === 'object' ? `${outcome.value}` : `${value}`;
      succeeded(outcome, `write ${quote(meant)} to ${quote(path)}`);
      this.#machine.log(`set ${tunableName(path)} to ${meant}`);
      return meant;
    });
    const entry = entryOf(path);
    const { check = entry?.kind !== 'trigger' } = options;
    if (!check) return written.map(() => undefined);
    return this.#machine.batch([written, this.get(path)]).map(([meant, found]) => {
      const expected = storedAs(entry, meant, this.#machine.pageBytes);
      if (valueIn(entry, found).split(/\s+/).join(' ') === expected.split(/\s+/).join(' ')) return;
      throw new BrokenError(`${quote(path)} is ${quote(found)} after writing ${quote(meant)}`);
    });
  }

  /** Writes a value that the kernel may refuse, and gives its answer. */
  trySet(name: string, value: TunableValue, options: SetOptions = {}): Step<Outcome> {
    return this.#write(tunablePath(name), value, options, false);
  }

  /** All of /proc/meminfo at one moment. */
  meminfo(): Step<Meminfo> {
    return this.#machine.read('/proc/meminfo').map((content) => new Meminfo(content));
  }

  /**
   * Runs steps with settings that last for this one request, as any state must that can starve other processes.
   * What the steps themselves set is put back too. Start workers beforehand, and keep the steps short.
   */
  async under<const Steps extends readonly Step<unknown>[]>(settings: Settings, steps: Steps): Promise<Results<Steps>> {
    const machine = this.#machine;
    const [, , results] = await machine.batch([
      machine.op(['scope', machine.kind === 'local' ? process.pid : 0]),
      machine.batch(Object.entries(settings).map(([name, value]) => this.set(name, value))),
      machine.batch(steps),
    ]);
    return results;
  }

  /**
   * Asks for memory in a worker under settings such as `{ overcommit_memory: 2 }`, and releases it untouched.
   * Without `worker`, one is started for the purpose.
   */
  async allocate(bytes: number | bigint | Operand, settings: Settings = {}, worker?: Worker): Promise<Allocation> {
    const asker = worker ?? (await this.#machine.worker());
    const mapping = asker.mmap(bytes);
    const steps = [this.meminfo(), mapping, asker.call('munmap', mapping, bytes), this.meminfo()] as const;
    const [before, outcome, , after] = await this.under(settings, steps);
    if (!worker) await asker.stop();
    if (outcome.error !== 'ENOMEM') succeeded(outcome, 'map memory');
    return { granted: !outcome.error, before, after };
  }

  #write(path: string, value: TunableValue, { unlisted }: SetOptions, required: boolean): Step<Outcome> {
    const machine = this.#machine;
    const kind = entryOf(path)?.kind ?? (unlisted ? 'setting' : undefined);
    const content = typeof value === 'object' ? value : text(`${value}\n`);
    const write = machine.op(['write', text(path), content], { required });
    if (kind === 'trigger' || (machine.disposable && (kind === 'one-way' || kind === 'status'))) return write;
    if (kind === 'setting') return machine.batch([saveTunable(machine, path), write]).map(([, outcome]) => outcome);
    return machine.tryRead(path, 1).map(({ error }) => {
      const unknown =
        error === 'ENOENT' ? error : 'the catalogue lacks it; pass { unlisted: true } if it is a plain setting';
      throw new BrokenError(
        `cannot write ${quote(path)}: ${kind ? 'it could not be put back, so it takes a VM or --disposable' : unknown}`,
      );
    });
  }
}
