import { type Context, defineTest, formatBytes, type Settings, type Worker } from '../../lib/index.ts';
import { max, min } from '../support/numbers.ts';
import { commitLimitBytes, marginBytes, type Memory } from './support/accounting.ts';
import { exact, fits, limitFormula, memoryOf } from './support/figures.ts';
import { raiseShield, type Shield, startAsker } from './support/shield.ts';

const MOST_RATIO = 2n ** 31n - 1n;

interface Probe extends Pick<Context, 'mem' | 'machine' | 'check'> {
  shield: Shield;
  worker: Worker;
  ratio: bigint;
}

/** Mode 2 at the probe's ratio. Behind a shield the ratio is far higher, and the worker gets none of the difference. */
function strictly({ shield, ratio }: Probe, memory: Memory): Settings {
  if (shield.bytes === 0n) return { overcommit_ratio: ratio, overcommit_memory: 2 };
  const raised = min(ratio + (shield.bytes * 100n) / (memory.ramBytes - memory.hugetlbBytes), MOST_RATIO);
  const added = commitLimitBytes(memory, raised) - commitLimitBytes(memory, ratio);
  return { overcommit_ratio: raised, user_reserve_kbytes: added / 1024n, overcommit_memory: 2 };
}

async function checkNever(probe: Probe): Promise<void> {
  const { mem, machine, check, shield, worker, ratio } = probe;
  const [start, size] = await mem.under({ overcommit_memory: 1, overcommit_ratio: ratio }, [
    mem.meminfo(),
    machine.number(`/proc/${worker.pid}/status`, 'VmSize:'),
  ]);
  const memory = memoryOf(machine, start);
  const limit = start.bytes('CommitLimit');
  const expected = commitLimitBytes(memory, ratio);
  check.that('CommitLimit must follow overcommit_ratio', limit === expected, {
    expected: `${exact(expected)} = ${limitFormula(memory, ratio)}`,
    found: exact(limit),
  });

  const [settings, margin] = [strictly(probe, memory), marginBytes(memory, machine)];
  // The most that the two reserves can hold back from this worker.
  const reserves = (size * 1024n) / 32n - shield.bytes + (await mem.get_sys_tune('admin_reserve_kbytes')) * 1024n;

  async function ask(name: string, answer: 'granted' | 'refused', bytes: bigint): Promise<void> {
    if (shield.objections[2]) return check.skip(name, shield.objections[2]);
    if (!(await fits(probe, name, bytes))) return;
    const { granted, before, after } = await mem.allocate(bytes, settings, worker);
    const committed = [before.bytes('Committed_AS'), after.bytes('Committed_AS')] as const;
    const figures = {
      limit: limit === expected ? `${formatBytes(limit)} = ${limitFormula(memory, ratio)}` : formatBytes(limit),
      committed: `${formatBytes(committed[0])}, margin ${formatBytes(margin)} (${machine.onlineCpus} CPUs x batch)`,
      shield: shield.bytes
        ? `overcommit_ratio raised by ${formatBytes(shield.bytes)}, which the user reserve holds back`
        : undefined,
    };
    const isCertain =
      answer === 'granted'
        ? max(...committed) + bytes + margin + reserves < limit
        : max(min(...committed) + bytes - margin, 0n) >= limit;
    if (isCertain)
      check.request(name, answer, { mode: 2, bytes, granted, limitBytes: max(limit - committed[0], 0n) }, figures);
    else
      check.skip(name, `could not measure: ${formatBytes(bytes)} is within the counter's margin of the limit`, figures);
  }

  const left = limit - start.bytes('Committed_AS');
  const [half, twice] = ['mode 2 must grant half of what is left', 'mode 2 must refuse twice what is left'];
  if (left > machine.pageBytes) {
    await ask(half, 'granted', left / 2n);
    await ask(twice, 'refused', left * 2n);
  } else {
    const reason = `nothing is left: CommitLimit is ${formatBytes(limit)}, and ${formatBytes(limit - left)} is committed`;
    for (const name of [half, twice]) check.skip(name, reason);
    await ask('mode 2 must refuse even one page when nothing is left', 'refused', machine.pageBytes);
  }
  await ask('mode 2 must refuse a request above the commit limit', 'refused', limit + margin);
}

/** Asks in a mode that looks at the single request only. */
async function askLoosely(
  probe: Probe,
  mode: 0 | 1,
  what: string,
  answer: 'granted' | 'refused',
  bytes: bigint,
): Promise<void> {
  const { mem, machine, check, worker, ratio } = probe;
  const name = `mode ${mode} must ${answer === 'granted' ? 'grant' : 'refuse'} ${what}`;
  const objection = probe.shield.objections[mode];
  if (objection) return check.skip(name, objection);
  if (!(await fits(probe, name, bytes))) return;
  // The mode goes first: on a machine in mode 2, a low ratio alone would starve everyone.
  const { granted, before } = await mem.allocate(bytes, { overcommit_memory: mode, overcommit_ratio: ratio }, worker);
  const { ramBytes, swapBytes } = memoryOf(machine, before);
  const sum = `${formatBytes(ramBytes + swapBytes)} = ${formatBytes(ramBytes)} RAM + ${formatBytes(swapBytes)} swap`;
  const limitBytes = mode === 0 ? ramBytes + swapBytes : undefined;
  check.request(
    name,
    answer,
    { mode, bytes, granted, limitBytes },
    { limit: mode === 0 ? sum : `none; the machine has ${sum}` },
  );
}

async function checkGuess(probe: Probe, sum: bigint): Promise<void> {
  const { mem, machine, check, worker } = probe;
  const meminfo = await mem.meminfo();
  const free = meminfo.bytes('MemFree') + meminfo.bytes('SwapFree');
  await askLoosely(probe, 0, 'half of the free memory', 'granted', free / 2n);
  await askLoosely(probe, 0, 'twice RAM and swap', 'refused', sum * 2n);

  // Before 5.2 mode 0 estimated what is free, so it never granted all of RAM. Vendors have backported the new rule.
  if (
    machine.atLeast('5.2') ||
    probe.shield.objections[0] ||
    (await mem.allocate(sum, { overcommit_memory: 0 }, worker)).granted
  ) {
    return askLoosely(probe, 0, 'the free memory', 'granted', free);
  }
  check.skip('mode 0 must grant the free memory', 'before Linux 5.2 the answer is not stable');
  const reclaimable = ['Cached', 'Buffers', 'SwapCached', 'SReclaimable'].reduce(
    (total, item) => total + meminfo.bytes(item),
    0n,
  );
  await askLoosely(probe, 0, 'twice the free and reclaimable memory', 'refused', (free + reclaimable) * 2n);
}

export default defineTest({
  name: 'overcommit_memory',
  doc: `Each mode of vm.overcommit_memory grants and refuses what it promises.

    Mode 2 grants half of what is left below CommitLimit, refuses twice that and anything above the limit, and
    CommitLimit follows vm.overcommit_ratio. Mode 0 grants the free memory and refuses twice RAM and swap. Mode 1
    grants even that. See Documentation/mm/overcommit-accounting.rst.`,
  options: {
    ratio: {
      flag: 'R',
      doc: 'The value of vm.overcommit_ratio, in percent.',
      default: 50n,
      min: 0n,
      max: MOST_RATIO,
    },
  },
  needs: { tunables: ['vm.overcommit_memory', 'vm.overcommit_ratio'] },
  covers: ['vm.overcommit_memory', 'vm.overcommit_ratio'],

  async run(context) {
    const { mem, machine, check, options } = context;
    await machine.stayOn(machine.cpus[0]!);
    const shield = await raiseShield(context);
    const probe = { mem, machine, check, shield, ratio: options.ratio, worker: await startAsker({ machine, shield }) };
    const { ramBytes, swapBytes } = memoryOf(machine, await mem.meminfo());
    const sum = ramBytes + swapBytes;

    await checkNever(probe);
    await checkGuess(probe, sum);
    await askLoosely(probe, 1, 'half of RAM and swap', 'granted', sum / 2n);
    await askLoosely(probe, 1, 'all of RAM and swap', 'granted', sum);
    await askLoosely(probe, 1, 'twice RAM and swap', 'granted', sum * 2n);
  },
});
