import { defineTest, output, SkipError, type Step, text } from '../../lib/index.ts';
import { hiddenFolder } from '../support/folder.ts';
import { answers, verifier } from '../support/trials.ts';
import { knock, leased } from './support/leases.ts';

const TUNABLE = 'fs.lease-break-time';
/** Far more than the one second that is tried, and far less than the default of 45. */
const PATIENCE_MS = 15_000n;
const POLL_MS = 25;
/** Values under which a lease must outlast the test. */
const LASTING = { 'of 0': 0, 'of a day': 86400, 'of the largest value': 2 ** 31 - 1 };

export default defineTest({
  name: 'lease-break-time',
  doc: `fs.lease-break-time is how many seconds the holder of a lease has to give way, before the kernel takes it away.

    The time runs from the first open that conflicts. A reader has a write lease cut down to a read lease. At 0 the
    holder has for ever. See fcntl(2).`,
  needs: { tunables: [TUNABLE], disruptive: true },
  covers: [TUNABLE],
  typicalSeconds: 1.2,

  async run({ mem, machine, check }) {
    const folder = await hiddenFolder(machine);
    const [holder, opener, waiter] = [await machine.worker(), await machine.worker(), await machine.worker()];
    const [removed, reduced] = [
      leased(machine, holder, `${folder}/removed`),
      leased(machine, holder, `${folder}/reduced`),
    ];
    const lasting = Object.entries(LASTING).map(([which, seconds]) => ({
      which,
      seconds,
      file: leased(machine, holder, `${folder}/${seconds}`),
    }));
    const files = [removed, reduced, ...lasting.map(({ file }) => file)];
    const taken = await machine.batch(files.map((file) => machine.batch([file.opened, file.take('F_WRLCK')])));
    const refusal = taken.find(([, { error }]) => error)?.[1].error;
    if (refusal) throw new SkipError(`cannot take a lease on a file: ${refusal}; set fs.leases-enable to 1`);

    const now = (clock = 'CLOCK_MONOTONIC'): Step<bigint> =>
      machine.call('clock_gettime', clock, output(16)).map(({ data }) => {
        const [seconds = 0n, nanoseconds = 0n] = machine.readLongs(data);
        return seconds * 1000n + nanoseconds / 1_000_000n;
      });
    for (const { seconds, file } of lasting) await mem.under({ [TUNABLE]: seconds }, [knock(opener, file)]);
    // The kernel counts from its last tick, which is what the coarse clock shows.
    const [start] = await mem.under({ [TUNABLE]: 1 }, [
      now('CLOCK_MONOTONIC_COARSE'),
      knock(opener, reduced, 'O_RDONLY'),
      knock(opener, removed),
    ]);
    const blocked = waiter.background(waiter.call('openat', 'AT_FDCWD', text(removed.path), 'O_WRONLY'));
    await blocked.start;

    let [waiting, waitedMs] = [true, 0n];
    let readerMs: bigint | undefined;
    while (waiting && waitedMs < PATIENCE_MS) {
      const poll = [machine.sleep(POLL_MS), blocked.running, knock(opener, reduced, 'O_RDONLY'), now()] as const;
      const [, running, { error }, time] = await machine.batch(poll);
      [waiting, waitedMs] = [running, time - start];
      if (!error) readerMs ??= waitedMs;
    }

    const settings = `${TUNABLE}=1`;
    const writer = { settings, waited: `${waitedMs} ms` };
    const answer = waiting ? 'still waiting' : ((await blocked.finish).error ?? 'success');
    check.equal('a writer must get the file once the time is up', answer, 'success', writer);
    check.that('a writer must wait for the whole time', waitedMs >= 1000n, writer);
    const reader = { settings, waited: readerMs === undefined ? `over ${waitedMs} ms` : `${readerMs} ms` };
    check.that('a reader must get the file once the time is up', readerMs !== undefined, reader);
    check.that('a reader must be kept out for the whole time', (readerMs ?? waitedMs) >= 1000n, reader);
    await verifier(check, mem)({}, [
      answers('a reader must leave the holder a read lease', 'EAGAIN', knock(opener, reduced)),
      ...lasting.map(({ which, seconds, file }) =>
        answers(`a lease-break-time ${which} must leave the lease in force`, 'EAGAIN', knock(opener, file), {
          settings: `${TUNABLE}=${seconds}`,
        }),
      ),
    ]);
  },
});
