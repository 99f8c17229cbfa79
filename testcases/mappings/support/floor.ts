// The ways to an address near vm.mmap_min_addr, and the answers that they must get.
import { type Machine, type MapOptions, type Outcome, type Step, text, type Worker } from '../../../lib/index.ts';

const FIXED = 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED';
/** From linux/personality.h, the same on every architecture. */
const MMAP_PAGE_ZERO = 0x100000;

export const GRANTED = ['granted'];
/** The capability check says EPERM, and SELinux says EACCES. */
const FORBIDDEN = ['EPERM', 'EACCES'];
const ALLOWED = 'an allowed address';

/** A promise, the answers that keep it, and the request that puts it to the test. */
export type Probe = [promise: string, answers: string[], request: Step<string>];

const answerOf = ({ error = 'granted' }: Outcome): string => error;

/** Maps pages at an address, and leaves none there. */
export function mapAt(machine: Machine, worker: Worker, options: MapOptions, pages = 1n): Step<string> {
  const bytes = pages * machine.pageBytes;
  const mapping = worker.mmap(bytes, { flags: FIXED, ...options });
  return machine.batch([mapping, worker.call('munmap', mapping, bytes)]).map(([outcome]) => answerOf(outcome));
}

/** `floor` is the lowest page allowed. */
export function boundary(machine: Machine, who: string, worker: Worker, floor: bigint): Probe[] {
  const at = (address: bigint, pages?: bigint): Step<string> => mapAt(machine, worker, { address }, pages);
  const below = floor - machine.pageBytes;
  const allowed: Probe = [`${who} must be able to map the lowest page allowed`, GRANTED, at(floor)];
  if (floor === 0n) return [allowed];
  return [
    allowed,
    [`${who} must not map the page below`, FORBIDDEN, at(below)],
    [`${who} must not map across the boundary`, FORBIDDEN, at(below, 2n)],
    [`${who} must not map address 0`, FORBIDDEN, at(0n)],
  ];
}

/** Where the kernel puts a mapping that it is free to place. Left there, it would be in the way of the next. */
function placed(machine: Machine, worker: Worker, floor: bigint, bytes: bigint, address = 0n): Step<string> {
  const mapping = worker.mmap(bytes, { address, prot: 'PROT_NONE' });
  return machine
    .batch([mapping, worker.call('munmap', mapping, bytes)])
    .map(([{ value, error }]) => error ?? (value >= floor ? ALLOWED : `address ${value}`));
}

function around(machine: Machine, worker: Worker, floor: bigint, ...steps: Step<Outcome>[]): Step<string> {
  const tidy = worker.call('munmap', floor - machine.pageBytes, 3n * machine.pageBytes);
  return machine.batch([machine.batch(steps), tidy]).map(([outcomes]) => answerOf(outcomes.at(-1)!));
}

/** Starts a stack above a page, and lets it grow onto that. */
export function growTo(machine: Machine, worker: Worker, floor: bigint, address: bigint): Step<string> {
  const page = machine.pageBytes;
  const stack = worker.mmap(page, { address: address + page, flags: `${FIXED}|MAP_GROWSDOWN` });
  return around(machine, worker, floor, stack, worker.touch(address, page));
}

/** `segment` is the id of a System V segment of one page, if one could be made. */
export function otherWays(machine: Machine, worker: Worker, floor: bigint, segment?: bigint): Probe[] {
  const page = machine.pageBytes;
  const below = floor - page;
  const moveTo = (address: bigint): Step<string> => {
    const source = worker.mmap(page);
    const move = worker.call('mremap', source, page, page, 'MREMAP_MAYMOVE|MREMAP_FIXED', address);
    return around(machine, worker, floor, source, move);
  };
  const zero = worker.call('openat', 'AT_FDCWD', text('/dev/zero'), 'O_RDONLY');
  const file = mapAt(machine, worker, { address: below, flags: 'MAP_PRIVATE|MAP_FIXED', fd: zero });
  const mapBelow = (options: MapOptions): Step<string> => mapAt(machine, worker, { address: below, ...options });
  const attach = (address: bigint, flags = '0'): Step<string> =>
    around(machine, worker, floor, worker.call('shmat', segment!, address, flags));
  const attaching = (): Probe[] => [
    ['shmat must attach at the lowest page allowed', GRANTED, attach(floor)],
    ['shmat must not attach below it', FORBIDDEN, attach(below)],
    ['shmat must not round an address down to 0', FORBIDDEN, attach(1n, 'SHM_RND')],
  ];
  return [
    ['mremap must move a mapping to the lowest page allowed', GRANTED, moveTo(floor)],
    ['mremap must not move a mapping below it', FORBIDDEN, moveTo(below)],
    ['a stack must grow down to the lowest page allowed', GRANTED, growTo(machine, worker, floor, floor)],
    ['a stack must not grow below it', ['EFAULT'], growTo(machine, worker, floor, below)],
    ['a hint that is too low must be raised', [ALLOWED], placed(machine, worker, floor, page, below)],
    ['a file must not be mapped below it', FORBIDDEN, machine.batch([zero, file]).map(([, answer]) => answer)],
    ['shared memory must not be mapped below it', FORBIDDEN, mapBelow({ flags: 'MAP_SHARED|MAP_ANONYMOUS|MAP_FIXED' })],
    ['an inaccessible page must not be mapped below it', FORBIDDEN, mapBelow({ prot: 'PROT_NONE' })],
    [
      'MAP_FIXED_NOREPLACE must not map below it',
      // Before Linux 4.17 the flag is unknown, and the address is a hint.
      machine.atLeast('4.17') ? FORBIDDEN : GRANTED,
      mapBelow({ flags: 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED_NOREPLACE' }),
    ],
    ...(segment === undefined ? [] : attaching()),
  ];
}

/** A personality under which exec maps page 0, as System V release 4 did. */
export function pageZero(machine: Machine, worker: Worker): Probe {
  const steps = [worker.must('personality', MMAP_PAGE_ZERO), worker.exec(), worker.touch(0, 1, 'read')] as const;
  const found = machine.batch(steps).map(([, , read]) => answerOf(read));
  return ['MMAP_PAGE_ZERO must not get a new program page 0', ['EFAULT'], found];
}

/** The probe for a floor just above the place that the kernel would choose. There may be no room above it. */
export function ownChoice(machine: Machine, worker: Worker, floor: bigint, bytes: bigint): Probe {
  // Before Linux 6.1 the search itself may pass over the floor. The check that follows it still refuses the address.
  const answers = [ALLOWED, 'ENOMEM', ...(machine.atLeast('6.1') ? [] : ['EPERM'])];
  return ['the kernel must not choose an address below it', answers, placed(machine, worker, floor, bytes)];
}
