// Requests that the kernel turns down for other reasons than the commit limit, by their cause.
import { calc, type Machine, type Outcome, output, SkipError, type Step, text } from '../../../lib/index.ts';
import { destructive } from '../../support/bystanders.ts';
import { max } from '../../support/numbers.ts';
import { become, NOBODY } from '../../support/privileges.ts';
import { unshare } from '../../support/unshare.ts';
import { sparseFile } from './objects.ts';
import { heap, mapping, type Request, reserve, type Steps } from './requests.ts';
import { put, type Rig } from './rig.ts';

const WRITABLE = 'PROT_READ|PROT_WRITE';
const FIXED = 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED';
const TO_ADDRESS = 'MREMAP_MAYMOVE|MREMAP_FIXED';
const MAP_LIMIT = 1024n;

type Requests = Record<string, Request>;

/** Whether a MAP_FIXED that fails late may keep the charge of the mapping that it removed: see the findings. */
export function mayLeakWhenCovered(machine: Machine): boolean {
  return machine.atLeast('6.12') && !machine.atLeast('7.3');
}

/** Any errno will do. What a call takes if it is granted after all goes with the worker. */
function attempt({ size }: Rig, call: Step<Outcome>): Request {
  return { bytes: size, ask: call.map(({ error }) => !error), release: [] };
}

/** Each request, with the first steps just before it and the others just after. */
function between({ machine }: Rig, before: Steps, after: Steps, requests: Requests): Requests {
  const wrapped = Object.entries(requests).map(([what, request]) => {
    const ask = machine.batch([machine.batch(before), request.ask, machine.batch(after)]);
    return [what, { ...request, ask: ask.map(([, granted]) => granted) }] as const;
  });
  return Object.fromEntries(wrapped);
}

/** Five sizes of inaccessible space, of which the second is writable. Gives the address of each. */
async function plot({ worker, size }: Rig): Promise<(place: bigint) => bigint> {
  const start = await reserve(worker, 5n * size);
  await worker.must('mmap', start + size, size, WRITABLE, FIXED, -1, 0);
  return (place) => start + place * size;
}

/** The ways to more private memory that all limits bind. */
async function growth(rig: Rig): Promise<Requests> {
  const { machine, worker, size } = rig;
  const at = await plot(rig);
  return {
    'an mmap': mapping(worker, size),
    'an mremap': attempt(rig, worker.call('mremap', at(1n), size, 2n * size, 'MREMAP_MAYMOVE')),
    'a brk': heap(machine, worker, size),
    'an mprotect': attempt(rig, worker.call('mprotect', at(3n), size, WRITABLE)),
    'a shared mmap': mapping(worker, size, { flags: 'MAP_SHARED|MAP_ANONYMOUS' }),
  };
}

async function underLimit(rig: Rig, limit: string, ...unbound: string[]): Promise<Requests> {
  const { machine, worker } = rig;
  const set = (soft: bigint): Steps => [worker.must('prlimit64', 0, limit, machine.longs(soft, -1), 0)];
  const bound = Object.entries(await growth(rig)).filter(([what]) => !unbound.includes(what));
  return between(rig, set(machine.pageBytes), set(-1n), Object.fromEntries(bound));
}

export const FAILURES: Record<string, (rig: Rig) => Promise<Requests>> = {
  'at RLIMIT_AS': (rig) => underLimit(rig, 'RLIMIT_AS', 'an mprotect'),
  'at RLIMIT_DATA': (rig) => underLimit(rig, 'RLIMIT_DATA', 'a shared mmap'),

  async 'at max_map_count'(rig) {
    const { mem, machine, worker, size } = rig;
    if (!machine.disposable) throw new SkipError(destructive(`could crash programs with over ${MAP_LIMIT} mappings`));
    const [page, roomy] = [machine.pageBytes, max(2n * MAP_LIMIT, await mem.get_sys_tune('max_map_count'))];
    const [requests, at, crowd] = [await growth(rig), await plot(rig), await reserve(worker, MAP_LIMIT * page)];
    const splits = worker.repeat(MAP_LIMIT / 2n, 'mprotect', calc`i*${2n * page}+${crowd}`, page, 'PROT_READ');
    await mem.under({ max_map_count: roomy }, [splits]);
    return between(rig, [put(rig, 'max_map_count', MAP_LIMIT)], [put(rig, 'max_map_count', roomy)], {
      ...requests,
      'a munmap': attempt(rig, worker.call('munmap', at(1n) + page, size / 2n)),
    });
  },

  async 'for its address'(rig) {
    const { mem, machine, worker, size } = rig;
    const at = await plot(rig);
    await become(machine, worker, NOBODY);
    const low = attempt(rig, worker.call('mremap', at(1n), machine.pageBytes, 2n * machine.pageBytes, TO_ADDRESS, 0));
    return {
      'an mmap': attempt(
        rig,
        worker.mmap(size, { address: at(3n), flags: 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED_NOREPLACE' }),
      ),
      'growth in place': attempt(rig, worker.call('mremap', at(1n), size, 2n * size, 0)),
      'growth beyond the address space': attempt(rig, worker.call('mremap', at(1n), size, 2n ** 62n, 'MREMAP_MAYMOVE')),
      ...((await mem.get_sys_tune('mmap_min_addr')) > 0n && { 'a move below mmap_min_addr': low }),
    };
  },

  async "in the file's driver"(rig) {
    const fd = await rig.worker.must('openat', 'AT_FDCWD', text('/proc/meminfo'), 'O_RDONLY');
    return { 'an mmap': attempt(rig, rig.worker.mmap(rig.size, { fd, flags: 'MAP_PRIVATE' })) };
  },

  async 'on a full tmpfs'(rig) {
    const { machine, worker } = rig;
    const page = machine.pageBytes;
    const fd = await sparseFile(rig, 8n * page, await machine.mount('tmpfs', `size=${4n * page}`));
    const address = await worker.must('mmap', 0, 8n * page, WRITABLE, 'MAP_SHARED', fd, 0);
    await worker.touch(address, 2n * page);
    const [fill, empty] = [0, 'FALLOC_FL_PUNCH_HOLE|FALLOC_FL_KEEP_SIZE'].map((mode) => [
      worker.must('fallocate', fd, mode, 2n * page, 2n * page),
    ]);
    return {
      'a fallocate': attempt(rig, worker.call('fallocate', fd, 0, 4n * page, 3n * page)),
      ...between(rig, fill!, empty!, {
        'a write': attempt(rig, worker.call('pwrite64', fd, output(1, true), 1, 4n * page)),
        'a page fault': attempt(rig, worker.touch(address + 4n * page, 1)),
      }),
    };
  },

  async 'at kernel.shmmni'(rig) {
    const { machine, worker, size } = rig;
    await unshare(machine, worker, 'ipc');
    const { error } = await worker.tryWrite('/proc/sys/kernel/shmmni', '0');
    if (error) throw new SkipError(`cannot write kernel.shmmni in a new namespace: ${error}`);
    return { 'a shmget': attempt(rig, worker.call('shmget', 'IPC_PRIVATE', size, 0o600)) };
  },

  async 'for want of a process id'(rig) {
    const { machine, worker } = rig;
    await plot(rig);
    // A namespace whose first process has ended takes no other, and says so after the memory has been copied.
    const [{ error }] = await machine.batch([worker.call('unshare', 'CLONE_NEWPID'), worker.fork('exit')]);
    if (error) throw new SkipError(`cannot make a new pid namespace: ${error}`);
    return { 'a fork': attempt(rig, worker.fork('exit')) };
  },

  async 'after it has removed an old mapping'(rig) {
    const { machine, worker } = rig;
    if (!machine.disposable && mayLeakWhenCovered(machine))
      throw new SkipError(destructive('may leave Committed_AS too high on this kernel'));
    const bytes = machine.pageBytes;
    const address = await reserve(worker, bytes);
    const file = await worker.must('openat', 'AT_FDCWD', text('/proc/meminfo'), 'O_RDONLY');
    const covering = attempt(rig, worker.call('mmap', address, bytes, WRITABLE, 'MAP_PRIVATE|MAP_FIXED', file, 0));
    const cover = (prot: string): Steps => [worker.must('mmap', address, bytes, prot, FIXED, -1, 0)];
    return between(rig, cover(WRITABLE), cover('PROT_NONE'), { 'a MAP_FIXED': covering });
  },

  async 'for want of a program'(rig) {
    const { machine, worker } = rig;
    const path = text(`${await machine.mount('tmpfs')}/empty`);
    await worker.must('mknodat', 'AT_FDCWD', path, `S_IFREG|${0o700}`, 0);
    // A page of zeros serves as its one, empty argument.
    const name = await worker.must('mmap', 0, 1, 'PROT_READ', 'MAP_PRIVATE|MAP_ANONYMOUS', -1, 0);
    return { 'an exec': attempt(rig, worker.call('execve', path, machine.longs(name, 0), 0)) };
  },
};
