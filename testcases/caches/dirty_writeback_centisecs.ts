import { type Context, defineTest } from '../../lib/index.ts';
import { cancelRounds, dirtyPage } from './support/dirty-page.ts';
import { fallsIdle, holdWriteback, PATIENCE_MS, requireOwnMachine, settle } from './support/flusher.ts';

const [INTERVAL, AGE] = ['dirty_writeback_centisecs', 'dirty_expire_centisecs'];
const [SHORT, USUAL, HOUR] = [2n, 500n, 360_000n];
/** The least number of centiseconds whose milliseconds need 33 bits: nearly 50 days. */
const BEYOND_32_BITS = 2n ** 32n / 10n + 1n;
/** Several short rounds. */
const SILENCE_MS = 60;

/** With no round planned, or the next an hour away, only the write itself can have woken the flusher. */
async function checkWakes(context: Context, disk: string, name: string, from: bigint, to: bigint): Promise<void> {
  const { mem, check } = context;
  await mem.set(INTERVAL, from);
  const page = await dirtyPage(context, disk);
  await settle(context);
  await mem.set(INTERVAL, to);
  const isWritten = (await page.written()) !== undefined;
  check.that(name, isWritten, {
    written: `${INTERVAL}=${from}, a page, then ${INTERVAL}=${to}`,
    found: isWritten ? 'the page was written' : `still dirty after ${PATIENCE_MS} ms`,
  });
  await page.close;
}

/** Young data must stay where it is. */
async function checkQuiet(context: Context, disk: string): Promise<void> {
  const { mem, check } = context;
  await mem.set(AGE, HOUR);
  await mem.set(INTERVAL, HOUR);
  const page = await dirtyPage(context, disk);
  for (const [what, step] of [
    [`reading ${INTERVAL}`, mem.get(INTERVAL)],
    [`writing the present ${INTERVAL} again`, mem.set(INTERVAL, HOUR)],
    [`turning ${INTERVAL} off`, mem.set(INTERVAL, 0)],
  ] as const) {
    await step;
    if (!check.that(`${what} must flush nothing`, await page.stays(), { settings: `${AGE}=${HOUR}` })) break;
  }
  await page.close;
}

/** Either tunable may refuse so long a time. If it does not, the time must not wrap round to a short one. */
async function checkVast(context: Context, disk: string, tunable: string): Promise<void> {
  const { mem, machine, check } = context;
  await cancelRounds(context, disk);
  await machine.batch([mem.set(AGE, 0), mem.set(INTERVAL, SHORT)]);
  const { error } = await mem.trySet(tunable, BEYOND_32_BITS);
  const page = await dirtyPage(context, disk);
  await machine.sleep(SILENCE_MS);
  const stays = await page.stays();
  check.that(`${tunable} of 50 days must keep new data dirty, or be refused`, stays || error !== undefined, {
    written: `${AGE}=0, ${INTERVAL}=${SHORT}, then ${tunable}=${BEYOND_32_BITS}: ${error ?? 'accepted'}`,
    found: stays ? 'the page stayed dirty' : 'the page was written at once',
  });
  await page.close;
}

export default defineTest({
  name: 'dirty_writeback_centisecs',
  doc: `A new vm.dirty_writeback_centisecs takes effect at once, and at 0 the flusher rests.

    A write that starts no new rounds flushes nothing. Neither the interval nor vm.dirty_expire_centisecs wraps round
    when it is very long. The test needs a VM, where nobody else writes. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: [`vm.${INTERVAL}`, `vm.${AGE}`, 'vm.stat_refresh'], kernel: '4.15' },
  covers: [`vm.${INTERVAL}`, `vm.${AGE}`],
  typicalSeconds: 0.6,

  async run(context) {
    const { mem, machine, check } = context;
    requireOwnMachine(context);
    await machine.stayOn(machine.cpus[0]!);
    const disk = await machine.diskFile(machine.pageBytes);
    await holdWriteback(context, disk);
    await cancelRounds(context, disk);

    const page = await dirtyPage(context, disk);
    const rests = check.that(`with ${INTERVAL}=0, the flusher must rest beside dirty data`, await fallsIdle(context), {
      expected: `the machine, idle before a page was dirtied, is idle again within ${PATIENCE_MS} ms`,
    });
    await page.close;
    if (!rests) return;

    await checkQuiet(context, disk);
    await checkVast(context, disk, AGE);
    await checkVast(context, disk, INTERVAL);
    // These go last, and so leave no round planned for the far future.
    await mem.set(AGE, 0);
    await checkWakes(context, disk, `a shorter ${INTERVAL} must not wait for the old one to end`, HOUR, SHORT);
    await checkWakes(context, disk, `turning ${INTERVAL} back on must wake the flusher`, 0n, USUAL);
  },
});
