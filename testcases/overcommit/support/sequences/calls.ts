// System calls as data, with the answer that each must get, and the places where they act.
import type { Range, Traits } from './model.ts';

export interface Layout extends Traits {
  pageBytes: bigint;
  /** The address of each row. Free address space follows them, from `far` on. */
  rows: readonly [bigint, bigint];
  far: bigint;
  heapEnd: bigint;
  /** Mode 2 grants this much, and it is several times what mode 0 grants. */
  roomBytes: bigint;
  /** The descriptors of the tmpfs file, and of a file whose driver refuses to be mapped. */
  file: bigint;
  unmappable: bigint;
  segmentKey: number;
  /** Whether hugetlb mappings may take pages of the pool. */
  mayReserve: boolean;
  /** Other programs must not be refused anything. */
  isShielded: boolean;
  /** Whether to use MREMAP_DONTUNMAP. */
  mayKeep: boolean;
  /** Whether a MAP_FIXED may be made to fail after it has removed the old mapping. */
  mayFailLate: boolean;
}

export interface Call {
  /** A system call, or one of the actions that `Stage` knows. */
  name: string;
  args: (bigint | number | string)[];
  /** An errno, `success`, or `any` where kernels may differ and the charge does not. */
  answer: string;
}

/** An operation as it was carried out. */
export interface Deed {
  text: string;
  calls: Call[];
}

export const [READ_ONLY, WRITABLE] = ['PROT_READ', 'PROT_READ|PROT_WRITE'];
export const FIXED_PRIVATE = 'MAP_FIXED|MAP_PRIVATE|MAP_ANONYMOUS';
export const TO_ADDRESS = 'MREMAP_MAYMOVE|MREMAP_FIXED';

export function call(name: string, ...args: Call['args']): Call {
  return { name, args, answer: 'success' };
}

export function answered(answer: string | false, made: Call): Call {
  return answer ? { ...made, answer } : made;
}

/** The address and the size of a range. */
export function span({ rows, pageBytes, hugePages }: Layout, { row, start, length }: Range): [bigint, bigint] {
  const cellBytes = row === 0 ? pageBytes : BigInt(hugePages) * pageBytes;
  return [rows[row] + BigInt(start) * cellBytes, BigInt(length) * cellBytes];
}

export function nameOf({ row, start, length }: Range): string {
  const unit = row === 0 ? 'page' : 'huge page';
  return length === 1 ? `${unit} ${start}` : `${unit}s ${start}-${start + length - 1}`;
}
