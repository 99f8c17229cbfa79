// The operations on mappings: each gives its calls, and does to the model what they must do to the machine.
import { MREMAP_DONTUNMAP } from '../requests.ts';
import {
  answered,
  type Call,
  call,
  type Deed,
  FIXED_PRIVATE,
  type Layout,
  nameOf,
  READ_ONLY,
  span,
  TO_ADDRESS,
  WRITABLE,
} from './calls.ts';
import { type Cell, type Model, type Range, type Row, ROW_CELLS } from './model.ts';
import type { Operation, Part } from './operations.ts';

type Of<Type> = Extract<Operation, { type: Type }>;

export function clipped(row: Row, start: number, length: number): Range {
  const first = start % ROW_CELLS[row];
  return { row, start: first, length: Math.min(length, ROW_CELLS[row] - first) };
}

/** A part, both as it runs on over whatever follows, and as far as it stays inside the mapping where it starts. */
export interface Target {
  range: Range;
  inside: Range;
  cell: Cell;
}

export function locate(model: Model, { pick, skip, length }: Part): Target | undefined {
  const { runs } = model;
  const run = runs[pick % runs.length];
  if (!run) return undefined;
  const range = clipped(run.row, run.start + (skip % run.length), length);
  const inside = { ...range, length: Math.min(length, run.start + run.length - range.start) };
  return { range, inside, cell: model.cells(range)[0]! };
}

/** Kernels differ in whether they remap huge pages at all. */
const isHugetlb = ({ kind }: Pick<Cell, 'kind'>): boolean => kind.endsWith('hugetlb');

function attach(model: Model, layout: Layout, { start, length, noReserve }: Of<'map'>): Deed {
  const flags = `IPC_CREAT|IPC_EXCL|${0o600}${noReserve ? '|SHM_NORESERVE' : ''}`;
  const making = model.segment ? [] : [call('shmget', layout.segmentKey, BigInt(length) * layout.pageBytes, flags)];
  const { pages } = (model.segment ??= model.newBacking(length, noReserve));
  const range = clipped(0, Math.min(start, ROW_CELLS[0] - pages), pages);
  model.map(range, 'segment', true, false);
  const which = making.length > 0 ? `a new segment${noReserve ? ' with SHM_NORESERVE' : ''}` : 'the segment';
  return {
    text: `shmat ${which} at ${nameOf(range)}`,
    calls: [...making, call('shmat', span(layout, range)[0], 'SHM_REMAP')],
  };
}

export function map(model: Model, layout: Layout, operation: Of<'map'>): Deed | undefined {
  const { kind, start, length, wide } = operation;
  if (kind === 'segment') return attach(model, layout, operation);
  const isHuge = isHugetlb(operation);
  if (isHuge && !layout.hugePages) return undefined;
  const row = isHuge || (kind === 'private' && wide && layout.hugePages) ? 1 : 0;
  const [range, readOnly] = [clipped(row, start, length), operation.readOnly && kind !== 'used'];
  const noReserve = operation.noReserve || (isHuge && !layout.mayReserve);
  model.map(range, kind, !readOnly, noReserve);

  const [at, prot] = [span(layout, range), readOnly ? READ_ONLY : WRITABLE];
  const fd = kind.endsWith('file') ? layout.file : -1;
  const sort = `${kind.startsWith('shared') ? 'MAP_SHARED' : 'MAP_PRIVATE'}${fd < 0 ? '|MAP_ANONYMOUS' : ''}`;
  const flags = `${sort}${isHuge ? '|MAP_HUGETLB' : ''}${noReserve ? '|MAP_NORESERVE' : ''}`;
  const calls = [answered(isHuge && !noReserve && 'any', call('mmap', ...at, prot, `${flags}|MAP_FIXED`, fd, 0))];
  // Where the pool was too small, the old mapping is gone all the same. This fills the hole.
  if (isHuge && !noReserve)
    calls.push(answered('any', call('mmap', ...at, prot, `${flags}|MAP_NORESERVE|MAP_FIXED_NOREPLACE`, fd, 0)));
  // The advice keeps it from merging with unused memory, which would then count as used.
  if (kind === 'used') calls.push(call('madvise', ...at, 'MADV_DONTDUMP'), call('touch', at[0], 1));
  const traits = [kind === 'used' ? 'private, then written to' : kind, readOnly && 'read-only'];
  return {
    text: `mmap ${nameOf(range)} (${[...traits, noReserve && 'MAP_NORESERVE'].filter(Boolean).join(', ')})`,
    calls,
  };
}

/** Writes to shared memory, which gains the pages that lie within it. */
export function touch(model: Model, layout: Layout, { inside, cell }: Target): Deed | undefined {
  const { backing, offset, isWritable } = cell;
  if (!backing || !isWritable) return undefined;
  const end = offset + inside.length;
  for (let page = offset; page < Math.min(end, backing.pages); page++) backing.held.add(page);
  const calls = [answered(end > backing.pages && 'EFAULT', call('touch', ...span(layout, inside)))];
  return { text: `write to ${nameOf(inside)}`, calls };
}

/** In place, so growth is refused where another mapping follows. */
export function resize(model: Model, layout: Layout, { inside, cell }: Target, length: number): Deed | undefined {
  if (isHugetlb(cell)) return undefined;
  const resized = clipped(inside.row, inside.start, length);
  const isBlocked = model.cells(resized).slice(inside.length).some(Boolean);
  if (!isBlocked) {
    model.unmap(inside);
    model.place(resized, cell);
  }
  const remap = call('mremap', ...span(layout, inside), span(layout, resized)[1], 0);
  return { text: `mremap ${nameOf(inside)} to ${nameOf(resized)}`, calls: [answered(isBlocked && 'ENOMEM', remap)] };
}

/** Onto whatever lies there. With MREMAP_DONTUNMAP the old range stays mapped, and charged. */
export function remap(model: Model, layout: Layout, target: Target, operation: Of<'remap'>): Deed | undefined {
  const { inside, cell } = target;
  if (isHugetlb(cell)) return undefined;
  const keep = operation.keep && cell.kind === 'private' && layout.mayKeep;
  const to = clipped(inside.row, operation.start, Math.max(inside.length + (keep ? 0 : operation.growth), 1));
  const overlaps = to.start < inside.start + inside.length && inside.start < to.start + to.length;
  const isInvalid = overlaps || (keep && to.length !== inside.length);
  if (!isInvalid) {
    if (!keep) model.unmap(inside);
    model.place(to, cell);
  }
  const [address, bytes] = span(layout, to);
  const flags = `${TO_ADDRESS}|${keep ? MREMAP_DONTUNMAP : 0}`;
  return {
    text: `mremap ${nameOf(inside)} onto ${nameOf(to)}${keep ? ' with MREMAP_DONTUNMAP' : ''}`,
    calls: [answered(isInvalid && 'EINVAL', call('mremap', ...span(layout, inside), bytes, flags, address))],
  };
}

/** Requests that are refused part of the way, in some modes or in all. */
export function refusal(model: Model, layout: Layout, target: Target, { cause }: Of<'refusal'>): Deed | undefined {
  const { range, inside, cell } = target;
  const { far, roomBytes, pageBytes } = layout;
  const [at, vastBytes, ifJudged] = [span(layout, range), 2n * roomBytes, model.mode !== 1 && 'ENOMEM'] as const;
  const cover = (address: bigint, bytes: bigint): Call => call('mmap', address, bytes, WRITABLE, FIXED_PRIVATE, -1, 0);
  // A request is charged before it is refused, and for that instant a vast one would take the others' room.
  if (layout.isShielded && model.mode === 2 && cause.startsWith('vast')) return undefined;
  // A MAP_FIXED that fails late keeps the old mapping on some kernels only, so there the range is unmapped afterwards.
  switch (cause) {
    case 'address space':
      // Since Linux 6.12 the old mappings have been split by then, and stay so.
      model.replace(range, (old) => old);
      return {
        text: `mmap ${nameOf(range)} beyond RLIMIT_AS`,
        calls: [call('limit', 0), answered('ENOMEM', cover(...at)), call('limit', -1)],
      };
    case 'unmappable file': {
      if (!layout.mayFailLate) return undefined;
      model.unmap(range);
      const mapping = call('mmap', ...at, WRITABLE, 'MAP_FIXED|MAP_PRIVATE', layout.unmappable, 0);
      const text = `mmap an unmappable file at ${nameOf(range)}, then munmap`;
      return { text, calls: [answered('any', mapping), call('munmap', ...at)] };
    }
    case 'vast mapping':
      model.unmap(clipped(range.row, range.start, Infinity));
      if (range.row === 0) model.unmap(clipped(1, 0, Infinity));
      return {
        text: `mmap a vast range from ${nameOf({ ...range, length: 1 })} on, then munmap`,
        calls: [answered(ifJudged, cover(at[0], vastBytes)), call('munmap', at[0], vastBytes)],
      };
    case 'vast growth': {
      if (isHugetlb(cell)) return undefined;
      const answer = cell.isCharged && ifJudged;
      if (!answer) model.unmap(inside);
      const growth = call('mremap', ...span(layout, inside), vastBytes, TO_ADDRESS, far);
      const text = `mremap ${nameOf(inside)} onto a vast range, then munmap that`;
      return { text, calls: [answered(answer, growth), call('munmap', far, vastBytes)] };
    }
    case 'vast fork': {
      // It lies above the rows, so their mappings have been copied by the time that it is refused.
      const bytes = (((roomBytes / pageBytes) * 2n) / 3n) * pageBytes;
      const holding = [call('mode', 1), cover(far, bytes), call('mode', model.mode)];
      const text = 'fork while holding a vast mapping, then exit and munmap';
      return { text, calls: [...holding, answered(ifJudged, call('fork')), call('munmap', far, bytes)] };
    }
  }
}
