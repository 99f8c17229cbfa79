// The kinds of shared memory, each mapped where a huge page can start.
import { SkipError, type Step, text, type Worker } from '../../../lib/index.ts';
import { partOf, type Region, unmap } from '../../support/regions.ts';
import { ADVICE, type Advice, sharedIsHuge, type ShmemMode } from './rules.ts';
import type { Scene, Thp } from './scene.ts';

/** Makes a new object of this size, which lasts until it is unmapped. */
export type Maker = (worker: Worker, bytes: bigint) => Promise<Region>;

export async function mapFile(thp: Thp, worker: Worker, fd: bigint, bytes: bigint): Promise<Region> {
  await worker.must('ftruncate', fd, bytes);
  const region = await thp.map(worker, bytes, 'no advice', { flags: 'MAP_SHARED', fd });
  await worker.must('close', fd);
  return region;
}

export const sharedAnonymous =
  (thp: Thp): Maker =>
  (worker, bytes) =>
    thp.map(worker, bytes, 'no advice', { flags: 'MAP_SHARED|MAP_ANONYMOUS' });

export const memfd =
  (thp: Thp): Maker =>
  async (worker, bytes) =>
    mapFile(thp, worker, await worker.must('memfd_create', text('shared'), 0), bytes);

export async function segment({ machine }: Scene, thp: Thp): Promise<Maker> {
  const key = await machine.ipcKey('shm');
  return async (worker, bytes) => {
    const place = await thp.map(worker, bytes, 'no advice', { prot: 'PROT_NONE' });
    const id = worker.call('shmget', key, bytes, 'IPC_CREAT|IPC_EXCL|384');
    const outcomes = await machine.batch([
      id,
      worker.call('shmat', id, place.address, 'SHM_REMAP'),
      worker.call('shmctl', id, 'IPC_RMID', 0),
    ]);
    const error = outcomes.find((outcome) => outcome.error)?.error;
    if (error) throw new SkipError(`cannot have a System V segment: ${error}`);
    return place;
  };
}

/** Makes a folder's one file anew. It keeps its name, as the kernel takes a file without one for anonymous memory. */
export function openNew({ machine }: Scene, worker: Worker, folder: string): Step<bigint> {
  const path = text(`${folder}/file`);
  const steps = [
    worker.call('unlinkat', 'AT_FDCWD', path, 0),
    worker.must('openat', 'AT_FDCWD', path, 'O_RDWR|O_CREAT|O_EXCL', 0o600),
  ] as const;
  return machine.batch(steps).map(([, fd]) => fd);
}

/** Lets a mapping reach a page beyond its object's end: some kernels give no huge page that the mapping has no room for. */
export async function widened({ machine }: Scene, region: Region): Promise<Region> {
  const { worker, address, bytes } = region;
  const wider = { worker, address, bytes: bytes + machine.pageBytes };
  await machine.batch([unmap(partOf(wider, bytes)), worker.must('mremap', address, bytes, wider.bytes, 0)]);
  return wider;
}

/**
 * Under each advice, uses an object of two ranges, of which the second ends a page short. `subject` names the setting
 * and the kind of memory.
 */
export async function checkObject(
  scene: Scene,
  thp: Thp,
  subject: string,
  mode: ShmemMode,
  make: () => Promise<Region>,
  advices: readonly Advice[] = ADVICE,
): Promise<void> {
  const { machine, check } = scene;
  for (const advice of advices) {
    const region = await widened(scene, await make());
    const ranges = [thp.range(region, 0n), thp.range(region, 1n)] as const;
    const [[, , , whole, short, mapped], events] = await thp.supplied(
      machine.batch([
        thp.advise(region, advice),
        region.worker.touch(ranges[0].address, 1, 'read'),
        region.worker.touch(ranges[1].address, 1),
        thp.isFilled(ranges[0]),
        thp.isFilled(ranges[1]),
        thp.mapped(region),
        unmap(region),
      ]),
    );
    const expected = [sharedIsHuge(mode, advice, true), sharedIsHuge(mode, advice, false)] as const;
    const holds = thp.checkHuge(`${subject} with ${advice}`, whole, expected[0]);
    // From Linux 6.14 the advice can be met there by a huge page of a smaller size.
    if (!(mode === 'within_size' && advice === 'MADV_HUGEPAGE' && machine.atLeast('6.14')))
      thp.checkHuge(`${subject} with ${advice}, in a last range that is not whole,`, short, expected[1]);
    if (!holds || !whole) continue;
    const [made, counted] = [short ? 2n : 1n, events.thp_file_alloc!];
    const isCounted = machine.kind === 'vm' ? counted === made : counted >= made;
    check.that(
      `${subject} with ${advice} must have its huge page mapped whole, and counted`,
      mapped >= 1n && isCounted,
      {
        expected: `some in ShmemPmdMapped, ${made} in thp_file_alloc`,
        found: `${mapped} and ${counted}`,
      },
    );
  }
}

/** The size for `checkObject()`. */
export const nearlyTwo = ({ machine }: Scene, thp: Thp): bigint => 2n * thp.bytes - machine.pageBytes;
