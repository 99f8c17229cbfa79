import { BrokenError } from '../base/errors.ts';
import { quote } from '../base/units.ts';

/** One reading of /proc/meminfo. An item is named exactly, with or without its colon: `Active` is not `Active(anon)`. */
export class Meminfo {
  readonly #items: Map<string, bigint>;

  /** @internal */
  constructor(content: string) {
    this.#items = new Map([...content.matchAll(/^(\S+):\s*(\d+)/gm)].map(([, item, value]) => [item!, BigInt(value!)]));
  }

  /** Whether this kernel has the item. */
  has(item: string): boolean {
    return this.#items.has(item.replace(/:$/, ''));
  }

  /** The item in the file's unit: kB, or a count for the HugePages_ items. The test is broken if it is absent. */
  get(item: string): bigint {
    const value = this.#items.get(item.replace(/:$/, ''));
    if (value === undefined) throw new BrokenError(`"/proc/meminfo" has no item ${quote(item)}`);
    return value;
  }

  /** An item that the file gives in kB, in bytes. */
  bytes(item: string): bigint {
    return this.get(item) * 1024n;
  }
}
