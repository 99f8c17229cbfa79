import { type Context, defineTest, output, type Step, text, type Worker } from '../../lib/index.ts';
import { cancelRounds } from './support/dirty-page.ts';
import { mountNew, storedAccessTime } from './support/ext2.ts';
import {
  clock,
  fallsIdle,
  holdWriteback,
  PATIENCE_MS,
  requireOwnMachine,
  sectorsWritten,
  settle,
  waitFor,
} from './support/flusher.ts';

const TUNABLE = 'dirtytime_expire_seconds';
const [SHORT_SECONDS, LONG_SECONDS] = [1, 3600];
/** The kernel counts in ticks, and a tick can be late when an emulated CPU stalls. */
const EARLIEST_MS = (SHORT_SECONDS * 1000) / 2;
/** Several rounds of periodic writeback. */
const [ROUND_CENTISECS, SILENCE_MS] = [1, 50];
/** A kernel that spins never rests, and until it is mended each of its runs pays for this wait. */
const REST_PATIENCE_MS = 2000;

interface Scene {
  worker: Worker;
  disk: string;
  folder: string;
}

/** Leaves nothing dirty but the folder's time of access. Gives when that changed, and whether the disk has it. */
async function access(context: Context, { worker, disk, folder }: Scene): Promise<[number, Step<boolean>]> {
  const { machine } = context;
  await machine.batch([
    worker.must('utimensat', 'AT_FDCWD', text(folder), machine.longs(0, 0, 0, 0), 0),
    machine.call('sync'),
  ]);
  // Lets the rounds come to an end, so that they leave the next one to the tunable.
  await machine.sleep(2 * ROUND_CENTISECS * 10);
  await settle(context);
  const listing = worker.must('openat', 'AT_FDCWD', text(folder), 'O_RDONLY|O_DIRECTORY');
  const [before, since] = await machine.batch([
    sectorsWritten(machine, disk),
    clock(machine),
    listing,
    worker.must('getdents64', listing, output(256, true), 256),
    worker.must('close', listing),
    machine.sleep(ROUND_CENTISECS * 10),
  ]);
  // Now and then other blocks are written too, so the count of sectors alone proves nothing.
  const state = machine.batch([storedAccessTime(machine, disk), sectorsWritten(machine, disk)]);
  return [since, state.map(([stored, sectors]) => stored !== 0 && sectors > before)];
}

async function checkOff(context: Context, scene: Scene): Promise<void> {
  const { mem, machine, check } = context;
  const [, isWritten] = await access(context, scene);
  await mem.set(TUNABLE, 0);
  await machine.sleep(SILENCE_MS);
  const rests = await fallsIdle(context, REST_PATIENCE_MS);
  const wasWritten = await isWritten;
  await mem.set(TUNABLE, LONG_SECONDS);
  check.that(`${TUNABLE}=0 must turn the periodic writing of timestamps off`, rests && !wasWritten, {
    timestamps: wasWritten ? 'written' : 'not written',
    machine: rests ? 'idle' : `never idle in ${REST_PATIENCE_MS} ms`,
  });
}

export default defineTest({
  name: 'dirtytime_expire_seconds',
  doc: `A lazytime mount keeps a changed timestamp off the disk for vm.dirtytime_expire_seconds, and then writes it.

    0 turns that off, and \`sync\` writes it at any age. The test makes a small file system on a VM's spare disk.
    See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: {
    tunables: [`vm.${TUNABLE}`, 'vm.dirty_expire_centisecs', 'vm.dirty_writeback_centisecs', 'vm.stat_refresh'],
  },
  covers: [`vm.${TUNABLE}`],
  typicalSeconds: 1.4,

  async run(context) {
    const { mem, machine, check } = context;
    requireOwnMachine(context);
    await machine.stayOn(machine.cpus[0]!);
    const [worker, disk] = [await machine.worker(), await machine.diskFile(2n ** 20n)];
    await holdWriteback(context, disk);
    await cancelRounds(context, disk);
    const scene = { worker, disk, folder: await mountNew(machine, worker, disk, 'MS_LAZYTIME|MS_STRICTATIME') };
    // Whatever else is dirty goes to the disk at once.
    await mem.set('dirty_expire_centisecs', 0);
    await mem.set('dirty_writeback_centisecs', ROUND_CENTISECS);

    const [, isSynced] = await access(context, scene);
    // The write wakes the flusher, which must find the timestamp too young.
    await machine.batch([mem.set(TUNABLE, LONG_SECONDS), machine.sleep(SILENCE_MS)]);
    await settle(context);
    if (check.that(`a timestamp younger than ${TUNABLE} must stay off the disk`, !(await isSynced))) {
      await machine.call('sync');
      check.that('sync must write a timestamp of any age', await isSynced);
    }

    const [since, isWritten] = await access(context, scene);
    await mem.set(TUNABLE, SHORT_SECONDS);
    const end = await waitFor(machine, isWritten, PATIENCE_MS);
    const details = {
      settings: `${TUNABLE}=${SHORT_SECONDS}`,
      found: end === undefined ? `unwritten after ${PATIENCE_MS} ms` : `written after ${Math.round(end - since)} ms`,
    };
    check.that(`a timestamp older than ${TUNABLE} must be written`, end !== undefined, details);
    check.that(`${TUNABLE} must count in seconds`, (end ?? Infinity) - since >= EARLIEST_MS, details);

    await mem.set(TUNABLE, LONG_SECONDS);
    await checkOff(context, scene);
    await worker.must('umount2', text(scene.folder), 0);
  },
});
