// The calls that change a process's mappings, by what they do to their number.
import type { Argument } from '../../../lib/index.ts';
import { PLOT, type Route } from './crowd.ts';

const { lone, reader, closed, free } = PLOT;

/** A call that takes an address and a size first. */
function on(first: bigint, pages: bigint, call: string, ...args: Argument[]): Route {
  return ({ worker, page, at }) => worker.call(call, at(first), pages * page, ...args);
}

function mapping(flags: string, isFile = false): Route {
  return (site) => on(free, 1n, 'mmap', 'PROT_READ', flags, isFile ? site.zero : -1, 0)(site);
}

function resizing(first: bigint, pages: bigint, newPages: bigint): Route {
  return (site) => on(first, pages, 'mremap', newPages * site.page, 0)(site);
}

interface Addition {
  route: Route;
  /** The least distance from the limit at which it is granted. A new mapping is compared before it is counted. */
  room: bigint;
  /** ENOMEM by default, and for every call before Linux 5.17. */
  refusal?: string;
}

function splits(call: string, argument: Argument, refusal?: string): Record<string, Addition> {
  return {
    [`${call} on the start of a mapping`]: { route: on(lone, 1n, call, argument), room: 1n, refusal },
    [`${call} on the end of a mapping`]: { route: on(lone + 3n, 1n, call, argument), room: 1n, refusal },
    [`${call} on the middle of a mapping`]: { route: on(lone + 1n, 1n, call, argument), room: 2n, refusal },
  };
}

export const ADDING: Record<string, Addition> = {
  ...splits('mprotect', 'PROT_READ'),
  ...splits('madvise', 'MADV_DONTFORK', 'EAGAIN'),
  ...splits('mlock', 0),
  'munmap of the middle of a mapping': { route: on(lone + 1n, 1n, 'munmap'), room: 1n },
  'an mremap that cuts a hole': { route: resizing(lone, 2n, 1n), room: 1n },
  'MAP_FIXED in the middle of a mapping': {
    route: on(lone + 1n, 1n, 'mmap', 'PROT_READ', 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED', -1, 0),
    room: 1n,
  },
  'an mmap of a file': { route: mapping('MAP_PRIVATE|MAP_FIXED', true), room: 0n },
  'an mmap with MAP_NORESERVE': { route: mapping('MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED|MAP_NORESERVE'), room: 0n },
  'an mmap of a stack': { route: mapping('MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED|MAP_GROWSDOWN'), room: 0n },
  shmat: { route: ({ worker, segment, at }) => worker.call('shmat', segment, at(free), 0), room: 0n },
};

export const MOVING: Record<string, Route> = {
  'an mremap to a chosen address': (site) =>
    on(lone + 1n, 1n, 'mremap', site.page, 'MREMAP_MAYMOVE|MREMAP_FIXED', site.at(free))(site),
  'an mremap that has to move in order to grow': (site) => {
    // Larger than the plot, so that it lands elsewhere.
    const { machine, worker, page } = site;
    const moved = on(lone + 1n, 1n, 'mremap', 64n * page, 'MREMAP_MAYMOVE')(site);
    const back = worker.call('munmap', moved, 64n * page);
    return machine.batch([moved, back]).map(([outcome]) => outcome);
  },
};

export const NEUTRAL: Record<string, Route> = {
  'munmap of a whole mapping': on(lone, 4n, 'munmap'),
  'munmap of the start of a mapping': on(lone, 1n, 'munmap'),
  'munmap of the end of a mapping': on(lone + 3n, 1n, 'munmap'),
  'munmap across the ends of two mappings': on(closed - 1n, 2n, 'munmap'),
  'mprotect on a whole mapping': on(lone, 4n, 'mprotect', 'PROT_READ'),
  'an mprotect that changes nothing': on(reader + 1n, 1n, 'mprotect', 'PROT_READ'),
  'an mprotect that moves the border between two mappings': on(closed, 1n, 'mprotect', 'PROT_READ'),
  'madvise on a whole mapping': on(lone, 4n, 'madvise', 'MADV_DONTFORK'),
  'MADV_DONTNEED on the middle of a mapping': on(lone + 1n, 1n, 'madvise', 'MADV_DONTNEED'),
  'an mremap that shrinks a mapping': resizing(lone, 4n, 2n),
  'an mremap that grows a mapping in place': resizing(lone, 4n, 6n),
  'a page fault': ({ worker, page, at }) => worker.touch(at(lone), 4n * page),
  'a fork': ({ worker }) => worker.fork('exit'),
};
