import { type Context, defineTest, type Outcome, type Step, type Worker } from '../../lib/index.ts';
import { NOBODY } from '../support/privileges.ts';

const PATH = '/proc/sys/vm/stat_refresh';
/** A round shows nothing if the kernel's own periodic fold, or another process's mlock, falls into it. */
const MOST_ROUNDS = 10;
/** A locked page that the kernel is moving counts twice or not at all for a moment, so one round convicts nobody. */
const WRONG_ROUNDS = 2;

interface Locker {
  worker: Worker;
  address: bigint;
}

/** A worker with one page to lock on this CPU, which is kept busy: a CPU that goes idle folds its own counters. */
async function startLocker({ machine }: Context, cpu: number): Promise<Locker> {
  const [worker, spinner] = [await machine.worker({ cpu }), await machine.worker({ cpu })];
  const mapping = worker.mmap(machine.pageBytes);
  const [{ value: address }] = await machine.batch([
    mapping,
    worker.touch(mapping, machine.pageBytes),
    spinner.background(spinner.repeat(2n ** 62n, 'sched_yield')).start,
  ]);
  return { worker, address };
}

async function checkFold(
  context: Context,
  name: string,
  lockers: Locker[],
  refresh: () => Step<Outcome>,
): Promise<void> {
  const { machine, check } = context;
  const locked = (): Step<bigint> => machine.number('/proc/meminfo', 'Mlocked:');
  const each = (call: string): Step<unknown> =>
    machine.batch(lockers.map(({ worker, address }) => worker.must(call, address, machine.pageBytes)));
  const added = (BigInt(lockers.length) * machine.pageBytes) / 1024n;

  for (let round = 0, wrong = 0; round < MOST_ROUNDS; round++) {
    const [, before, , stale, { error }, fresh, , , after] = await machine.batch([
      refresh(),
      locked(),
      each('mlock'),
      locked(),
      refresh(),
      locked(),
      each('munlock'),
      refresh(),
      locked(),
    ]);
    if (!error && (stale !== before || after !== before)) continue;
    if (!error && fresh !== before + added && ++wrong < WRONG_ROUNDS) continue;
    check.that(name, !error && fresh === before + added, {
      expected: `Mlocked ${before + added} kB = ${before} kB + one page on each of ${lockers.length} CPUs`,
      found: error ?? `${stale} kB before the refresh, ${fresh} kB after it`,
    });
    return;
  }
  check.skip(name, `could not measure: Mlocked moved without a refresh in each of ${MOST_ROUNDS} rounds`);
}

export default defineTest({
  name: 'stat_refresh',
  doc: `Reading or writing vm.stat_refresh folds every CPU's memory counters into the totals at once.

    A page that is locked on a busy CPU is missing from /proc/meminfo before, and counted after. Only root may ask
    for it. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.stat_refresh'], meminfo: ['Mlocked'] },
  covers: ['vm.stat_refresh'],

  async run(context) {
    const { mem, machine, check } = context;
    const user = await machine.worker({ uid: NOBODY });
    check.equal('a user must not read it', (await user.tryRead(PATH)).error, 'EACCES');
    check.equal('a user must not write it', (await user.tryWrite(PATH, '1')).error, 'EACCES');

    const lockers: Locker[] = [];
    for (const cpu of new Set([machine.cpus[0]!, machine.cpus.at(-1)!])) lockers.push(await startLocker(context, cpu));
    await checkFold(context, 'a read must fold the counters of every CPU', lockers, () => machine.tryRead(PATH));
    await checkFold(context, 'a write must fold the counters of every CPU', lockers, () =>
      mem.trySet('stat_refresh', 1),
    );
  },
});
