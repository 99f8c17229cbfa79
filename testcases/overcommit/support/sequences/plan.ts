// Turns a sequence of operations into calls, and the change in the charge that each must bring.
import { answered, call, type Deed, type Layout, nameOf, READ_ONLY, span, WRITABLE } from './calls.ts';
import { clipped, locate, map, refusal, remap, resize, touch } from './mapping.ts';
import { Model } from './model.ts';
import type { Operation } from './operations.ts';

export interface Move extends Deed {
  /** By how many pages Committed_AS must change. */
  pages: number;
}

const MOST_PROCESSES = 3;

function onMapping(model: Model, layout: Layout, operation: Extract<Operation, { part: unknown }>): Deed | undefined {
  const target = locate(model, operation.part);
  if (!target) return undefined;
  const { range } = target;
  const [at, name] = [span(layout, range), nameOf(range)];
  switch (operation.type) {
    case 'unmap':
      model.unmap(range);
      return { text: `munmap ${name}`, calls: [call('munmap', ...at)] };
    case 'protect': {
      const { readOnly } = operation;
      const answer = !model.protect(range, !readOnly) && 'ENOMEM';
      const calls = [answered(answer, call('mprotect', ...at, readOnly ? READ_ONLY : WRITABLE))];
      return { text: `mprotect ${name} ${readOnly ? 'read-only' : 'writable'}`, calls };
    }
    case 'disinherit': {
      // Unlike mprotect, madvise goes on past a hole.
      const answer = model.cells(range).includes(undefined) && 'ENOMEM';
      model.replace(range, (cell) => cell && { ...cell, isInherited: false });
      return { text: `MADV_DONTFORK on ${name}`, calls: [answered(answer, call('madvise', ...at, 'MADV_DONTFORK'))] };
    }
    case 'touch':
      return touch(model, layout, target);
    case 'resize':
      return resize(model, layout, target, operation.length);
    case 'remap':
      return remap(model, layout, target, operation);
    case 'refusal':
      return refusal(model, layout, target, operation);
  }
}

function onFile({ file }: Model, layout: Layout, type: string, start: number, length: number): Deed {
  const [offset, bytes] = [BigInt(start) * layout.pageBytes, BigInt(length) * layout.pageBytes];
  const pages = Array.from({ length }, (_, at) => start + at);
  const name = `${nameOf({ row: 0, start, length })} of the file`;
  if (type === 'truncate') {
    file.pages = start;
    for (const page of file.held) if (page >= start) file.held.delete(page);
    return { text: `truncate the file to ${start} pages`, calls: [call('ftruncate', layout.file, offset)] };
  }
  if (type === 'punch') {
    for (const page of pages) file.held.delete(page);
    const flags = 'FALLOC_FL_PUNCH_HOLE|FALLOC_FL_KEEP_SIZE';
    return { text: `punch out ${name}`, calls: [call('fallocate', layout.file, flags, offset, bytes)] };
  }
  for (const page of pages) file.held.add(page);
  file.pages = Math.max(file.pages, start + length);
  return type === 'allocate'
    ? { text: `fallocate ${name}`, calls: [call('fallocate', layout.file, 0, offset, bytes)] }
    : { text: `write ${name}`, calls: [call('fill', offset + layout.pageBytes - 1n, length)] };
}

/** Undefined for an operation that does not apply in this state. */
function apply(model: Model, layout: Layout, operation: Operation): Deed | undefined {
  if ('part' in operation) return onMapping(model, layout, operation);
  switch (operation.type) {
    case 'map':
      return map(model, layout, operation);
    case 'heap': {
      model.space.heapPages = operation.length;
      const end = layout.heapEnd + BigInt(operation.length) * layout.pageBytes;
      return { text: `brk to ${operation.length} pages`, calls: [call('brk', end)] };
    }
    case 'mode':
      model.mode = operation.mode;
      return { text: `switch to mode ${operation.mode}`, calls: [call('mode', operation.mode)] };
    case 'fork':
      if (model.family.length === MOST_PROCESSES) return undefined;
      model.fork();
      return { text: 'fork, and go on in the child', calls: [call('descend')] };
    case 'exit':
      if (model.family.length === 1) return undefined;
      model.family.pop();
      return { text: 'exit, and go on in the parent', calls: [call('exit')] };
    case 'exec':
      model.exec();
      return { text: 'exec', calls: [call('exec')] };
    case 'remove':
      if (!model.segment) return undefined;
      model.segment = undefined;
      return { text: 'remove the segment', calls: [call('shmctl', 'IPC_RMID', 0)] };
    default:
      return onFile(model, layout, operation.type, operation.start, operation.length);
  }
}

/** The last move gives everything back, and leaves the worker as the sequence found it. */
export function plan(layout: Layout, mode: number, sequence: readonly Operation[]): Move[] {
  const model = new Model(layout, mode);
  const moves: Move[] = [];
  for (const operation of sequence) {
    const before = model.charge;
    const deed = apply(model, layout, operation);
    if (deed) moves.push({ ...deed, pages: model.charge - before });
  }
  const [start, bytes] = span(layout, clipped(0, 0, Infinity));
  const calls = [
    ...model.family.slice(1).map(() => call('exit')),
    call('munmap', start, layout.far - start),
    call('brk', layout.heapEnd),
    call('ftruncate', layout.file, 0),
    call('ftruncate', layout.file, bytes),
    ...(model.segment ? [call('shmctl', 'IPC_RMID', 0)] : []),
  ];
  return [...moves, { text: 'release everything', calls, pages: 0 - model.charge }];
}
