// What the kernel must charge for a family of processes, page by page. It knows nothing of system calls.

/** `used` is private anonymous memory that has been written to. The file is on tmpfs. */
export const KINDS = [
  'private',
  'used',
  'shared',
  'segment',
  'private file',
  'shared file',
  'private hugetlb',
  'shared hugetlb',
] as const;
export type Kind = (typeof KINDS)[number];

/** Shared memory. It is charged whole for as long as it exists, or else for each page that it holds. */
export interface Backing {
  pages: number;
  isChargedWhole: boolean;
  held: Set<number>;
}

/** One unit of a mapping. */
export interface Cell {
  kind: Kind;
  /** The kernel may keep it apart from the cell before. It may also have merged the two, which changes no charge. */
  isFirst: boolean;
  isWritable: boolean;
  /** Whether making it writable would charge it. */
  isLiable: boolean;
  isCharged: boolean;
  isInherited: boolean;
  backing?: Backing;
  /** Its page of the backing. */
  offset: number;
}

/** Mappings lie in two rows of cells. A cell is a page in the first row, and a huge page in the second. */
export type Row = 0 | 1;
export const ROW_CELLS = [24, 4] as const;

export interface Range {
  row: Row;
  start: number;
  length: number;
}

interface Space {
  rows: [(Cell | undefined)[], (Cell | undefined)[]];
  heapPages: number;
}

export interface Traits {
  /** The charge for the program itself: its data, heap and stack. */
  programPages: number;
  /** The pages in a huge page, or 0 where there is no second row. */
  hugePages: number;
  /** Since Linux 6.7, private anonymous memory that was never written to is no longer charged once it is read-only. */
  refundsUnused: boolean;
}

function emptySpace(): Space {
  const row = (length: number): undefined[] => Array.from({ length }, () => undefined);
  return { rows: [row(ROW_CELLS[0]), row(ROW_CELLS[1])], heapPages: 0 };
}

export class Model {
  readonly traits: Traits;
  /** Each process is the parent of the next. The last one acts. */
  readonly family: Space[] = [emptySpace()];
  readonly file: Backing = { pages: ROW_CELLS[0], isChargedWhole: false, held: new Set() };
  /** The System V segment that has not been removed. */
  segment?: Backing;
  mode: number;

  constructor(traits: Traits, mode: number) {
    this.traits = traits;
    this.mode = mode;
  }

  get space(): Space {
    return this.family.at(-1)!;
  }

  /** In pages, beyond the program of the first process. */
  get charge(): number {
    const backings = new Set([this.file, this.segment]);
    let pages = (this.family.length - 1) * this.traits.programPages;
    for (const { rows, heapPages } of this.family) {
      const [small, huge] = rows.map((cells) => cells.filter((cell) => cell?.isCharged).length);
      pages += heapPages + small! + huge! * this.traits.hugePages;
      for (const cell of rows.flat()) backings.add(cell?.backing);
    }
    for (const backing of backings) if (backing) pages += backing.isChargedWhole ? backing.pages : backing.held.size;
    return pages;
  }

  /** The ranges that surely lie within one mapping each. */
  get runs(): Range[] {
    const runs: Range[] = [];
    for (const row of [0, 1] as const) {
      this.space.rows[row].forEach((cell, start, cells) => {
        if (cell && (cell.isFirst || !cells[start - 1])) runs.push({ row, start, length: 0 });
        if (cell) runs.at(-1)!.length++;
      });
    }
    return runs;
  }

  cells({ row, start, length }: Range): (Cell | undefined)[] {
    return this.space.rows[row].slice(start, start + length);
  }

  /** Gives each cell of a range anew, and notes that mappings may be split at its ends. */
  replace({ row, start, length }: Range, change: (cell: Cell | undefined, at: number) => Cell | undefined): void {
    const cells = this.space.rows[row];
    for (let at = 0; at < length; at++) cells[start + at] = change(cells[start + at], at);
    for (const at of [start, start + length]) if (cells[at]) cells[at] = { ...cells[at], isFirst: true };
  }

  unmap(range: Range): void {
    this.replace(range, () => undefined);
  }

  /** Fills a range with one mapping that starts like this cell. */
  place(range: Range, first: Cell): void {
    this.replace(range, (_, at) => ({ ...first, isFirst: false, offset: first.offset + at }));
  }

  /** Mode 2 ignores the wish to do without a reservation. */
  newBacking(pages: number, noReserve: boolean): Backing {
    return { pages, isChargedWhole: !noReserve || this.mode === 2, held: new Set() };
  }

  map(range: Range, kind: Kind, isWritable: boolean, noReserve: boolean): void {
    const isLiable = ['private', 'used', 'private file'].includes(kind) && (!noReserve || this.mode === 2);
    const backings: Partial<Record<Kind, Backing>> = {
      shared: this.newBacking(range.length, noReserve),
      segment: this.segment,
      'shared file': this.file,
    };
    const flags = { isFirst: true, isWritable, isLiable, isCharged: isLiable && isWritable, isInherited: true };
    this.place(range, { kind, ...flags, backing: backings[kind], offset: 0 });
  }

  /** Stops at the first hole. Says whether there was none. */
  protect(range: Range, isWritable: boolean): boolean {
    const hole = this.cells(range).indexOf(undefined);
    this.replace({ ...range, length: hole < 0 ? range.length : hole }, (cell) => {
      const isRefunded = this.traits.refundsUnused && cell!.kind === 'private';
      return { ...cell!, isWritable, isCharged: isWritable ? cell!.isLiable : cell!.isCharged && !isRefunded };
    });
    return hole < 0;
  }

  fork(): void {
    const [small, huge] = this.space.rows.map((cells) => cells.map((cell) => (cell?.isInherited ? cell : undefined)));
    this.family.push({ ...this.space, rows: [small!, huge!] });
  }

  exec(): void {
    this.family.splice(-1, 1, emptySpace());
  }
}
