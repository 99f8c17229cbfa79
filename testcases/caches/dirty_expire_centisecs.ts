import { type Context, defineTest, type Step } from '../../lib/index.ts';
import { openFile } from './support/disk.ts';
import { clock, holdWriteback, pageCounts, requireOwnMachine, settle, waitFor } from './support/flusher.ts';

const INTERVAL_CENTISECS = 2;
const AGE_CENTISECS = 30;
/** The kernel measures age in ticks, of 10 ms at most. A tick can be late when an emulated CPU stalls. */
const EARLIEST_MS = (AGE_CENTISECS * 10 * 2) / 3;
/** Far beyond the age and the interval, and short of their defaults of 30 s and 5 s. */
const PATIENCE_MS = 3000;
const SILENCE_MS = 10 * INTERVAL_CENTISECS * 10;

/** Dirties one page of a clean disk. Gives the milliseconds until it is written, or undefined if it is not. */
async function timeToWrite(
  context: Context,
  disk: string,
  patienceMs: number,
  wake?: Step<void>,
): Promise<number | undefined> {
  const { machine } = context;
  const worker = await machine.worker();
  const file = await openFile(machine, worker, disk, machine.pageBytes);
  await settle(context);
  const [before, start] = await machine.batch([
    pageCounts(context),
    clock(machine),
    file.write({ offset: 0n, pages: 1n }),
  ]);
  await wake;
  const isWritten = pageCounts(context).map(({ written }) => written > before.written);
  const end = await waitFor(machine, isWritten, patienceMs);
  // The last close cleans the disk's inode, whose age would else be that of this page.
  await worker.stop();
  return end === undefined ? undefined : Math.round(end - start);
}

function describe(milliseconds: number | undefined, patienceMs: number): string {
  return milliseconds === undefined ? `still dirty after ${patienceMs} ms` : `written after ${milliseconds} ms`;
}

export default defineTest({
  name: 'dirty_expire_centisecs',
  doc: `Every vm.dirty_writeback_centisecs, the kernel writes the data that is older than vm.dirty_expire_centisecs.

    Younger data stays dirty, and an interval of 0 turns the rounds off. The test needs a VM, where nobody else
    writes. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: {
    tunables: ['vm.dirty_expire_centisecs', 'vm.dirty_writeback_centisecs', 'vm.stat_refresh'],
    files: ['/proc/vmstat'],
  },
  covers: ['vm.dirty_expire_centisecs', 'vm.dirty_writeback_centisecs'],
  typicalSeconds: 0.6,

  async run(context) {
    const { mem, machine, check } = context;
    requireOwnMachine(context);
    const disk = await machine.diskFile(machine.pageBytes);
    await holdWriteback(context, disk);
    await mem.set('dirty_expire_centisecs', 0);

    const whenOff = await timeToWrite(context, disk, SILENCE_MS);
    check.that('dirty_writeback_centisecs=0 must turn periodic writeback off', whenOff === undefined, {
      settings: 'dirty_writeback_centisecs=0 dirty_expire_centisecs=0',
      found: describe(whenOff, SILENCE_MS),
    });

    // This also replaces a round that was planned under the machine's own interval.
    const turnOn = mem.set('dirty_writeback_centisecs', INTERVAL_CENTISECS);
    const whenOn = await timeToWrite(context, disk, PATIENCE_MS, turnOn);
    check.that('turning dirty_writeback_centisecs on must write old data', whenOn !== undefined, {
      settings: `dirty_writeback_centisecs=${INTERVAL_CENTISECS} dirty_expire_centisecs=0`,
      found: describe(whenOn, PATIENCE_MS),
    });

    await mem.set('dirty_expire_centisecs', AGE_CENTISECS);
    const age = await timeToWrite(context, disk, PATIENCE_MS);
    const details = {
      settings: `dirty_writeback_centisecs=${INTERVAL_CENTISECS} dirty_expire_centisecs=${AGE_CENTISECS}`,
      found: describe(age, PATIENCE_MS),
    };
    check.that('data younger than dirty_expire_centisecs must stay dirty', (age ?? Infinity) >= EARLIEST_MS, details);
    check.that('data older than dirty_expire_centisecs must be written in the next rounds', age !== undefined, details);
  },
});
