import { type Context, defineTest, type Outcome, SkipError, type Step, type Worker } from '../../lib/index.ts';
import { destructive } from '../support/bystanders.ts';
import { answers, verifier } from '../support/trials.ts';
import { poke } from '../support/worker-memory.ts';
import { census } from './support/census.ts';

/** Once the pids have passed it, those below are never given out again. */
const RESERVED_PIDS = 300;
const PIDS_PER_CPU = 8;
/** How many pids lie between the newest and the limit. */
const ROOM = 6;
/** Free pids that a live machine keeps below the limit, for its own processes. */
const LIVE_SPARE = 1024;

function show(forks: readonly Outcome[]): string {
  return forks.map(({ value, error }) => error ?? value).join(' ');
}

/** The least value that the kernel takes. */
async function leastPidMax({ machine }: Context): Promise<number> {
  const possible = await machine.tryRead('/sys/devices/system/cpu/possible');
  const cpus = Number(/\d+(?=\s*$)/.exec(possible.data.toString())?.[0] ?? machine.presentCpus - 1) + 1;
  return Math.max(RESERVED_PIDS + 1, PIDS_PER_CPU * cpus);
}

/** clone3 can ask for a pid. The one asked for is taken, so no child is made: EEXIST says that it was in range. */
async function checkChosen({ mem, machine, check }: Context, worker: Worker, pid: bigint): Promise<void> {
  const wish = await worker.must(
    'mmap',
    0,
    machine.pageBytes,
    'PROT_READ|PROT_WRITE',
    'MAP_PRIVATE|MAP_ANONYMOUS',
    -1,
    0,
  );
  const clone = (): Step<Outcome> => worker.call('clone3', machine.longs(0, 0, 0, 0, 0, 0, 0, 0, wish, 1), 80);
  const [, { error }] = await machine.batch([poke(machine, worker, wish, machine.ints(pid)), clone()]);
  const name = 'clone3 must refuse to choose the pid pid_max';
  if (error !== 'EEXIST') return check.skip(name, `it cannot choose a pid here, which takes Linux 5.5: ${error}`);
  const verify = verifier(check, mem);
  await verify({ 'kernel.pid_max': pid }, [answers(name, 'EINVAL', clone())]);
  await verify({ 'kernel.pid_max': pid + 1n }, [
    answers('clone3 must be able to choose the pid below', 'EEXIST', clone()),
  ]);
}

async function checkWrap(context: Context, worker: Worker, least: number): Promise<void> {
  const { mem, machine, check } = context;
  const start = await census(machine);
  const floor = machine.kind === 'vm' ? least : least + start.threads + LIVE_SPARE;
  const [, taken, { lastPid }] = await machine.batch([
    worker.fork('exit', Math.max(floor - start.lastPid, 0)),
    worker.fork('stay'),
    census(machine),
  ]);
  const limit = Math.max(lastPid, floor) + ROOM;
  const present = await mem.get_sys_tune('kernel.pid_max');
  if (limit > present) throw new SkipError(`the newest pid, ${lastPid}, is too near pid_max, which is ${present}`);

  const forks = await mem.under(
    { 'kernel.pid_max': limit },
    Array.from({ length: 2 * ROOM }, () => worker.fork('exit')),
  );
  const pids = forks.filter(({ error }) => !error).map(({ value }) => Number(value));
  const details = { settings: `kernel.pid_max=${limit}`, 'pids given': show(forks) };
  check.that('every pid must be below pid_max', pids.length > 0 && Math.max(...pids) < limit, details);
  check.that('forks must go on past pid_max, with pids that are free again', pids.length === forks.length, details);
  check.that('a wrap must spare the first 300 pids', pids.length > 0 && Math.min(...pids) >= RESERVED_PIDS, details);
  if (taken.value >= floor) await checkChosen(context, worker, taken.value);
}

/** Uses up every pid. Kernel threads take pids too, so what counts is that somebody has each. */
async function checkExhaustion({ mem, machine, check }: Context, worker: Worker, least: number): Promise<void> {
  const limit = least + ROOM;
  const usable = Array.from({ length: limit - RESERVED_PIDS }, (_, at) => RESERVED_PIDS + at);
  const unused = (pids: number[]): Step<number[]> =>
    machine.batch(pids.map((pid) => machine.exists(`/proc/${pid}`))).map((used) => pids.filter((_, at) => !used[at]));
  const [forks, left, , , leftAfterRaise] = await mem.under({ 'kernel.pid_max': limit }, [
    worker.fork('stay', usable.length + 1),
    unused(usable),
    mem.set('kernel.pid_max', limit + 1),
    worker.fork('stay'),
    unused([limit]),
  ]);
  const details = { settings: `kernel.pid_max=${limit}`, 'forks granted': forks.value };
  check.equal('a fork must be refused when no pid below pid_max is free', forks.error, 'EAGAIN', details);
  check.equal('no pid from 300 to pid_max - 1 must be left unused by then', left, [], details);
  check.equal('raising pid_max by one must put the next pid to use', leftAfterRaise, [], details);
}

export default defineTest({
  name: 'pid_max',
  doc: `Process ids stay below kernel.pid_max, and wrap when they reach it.

    That holds for a pid that clone3 chooses too. In a VM or with \`--disposable\` the test also uses up every pid: the
    last one is pid_max - 1, and then fork gets EAGAIN. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.pid_max'] },
  covers: ['kernel.pid_max'],

  async run(context) {
    const { machine, check } = context;
    // On one CPU the hundreds of forks wake no other.
    const worker = await machine.worker({ cpu: machine.cpus[0] });
    const least = await leastPidMax(context);
    await checkWrap(context, worker, least);
    if (machine.disposable) await checkExhaustion(context, worker, least);
    else
      check.skip('a fork must be refused when no pid below pid_max is free', destructive('leaves the machine no pid'));
  },
});
