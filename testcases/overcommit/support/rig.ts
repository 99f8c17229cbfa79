// Puts one request to the kernel at a chosen distance from CommitLimit. All of it lasts for one `mem.under()`.
import { isDeepStrictEqual } from 'node:util';
import { BrokenError, calc, type Context, type Step, type TunableValue, type Worker } from '../../../lib/index.ts';
import { max } from '../../support/numbers.ts';
import { commitLimitBytes, marginBytes, type Memory, ratioFor, wholePages } from './accounting.ts';
import { exact, limitFormula, memoryOf } from './figures.ts';
import type { Request, Steps } from './requests.ts';
import { raiseShield, type Shield, startAsker } from './shield.ts';

export type Mode = 0 | 1 | 2;

/** What the rig writes. */
export const RIG_TUNABLES = [
  'vm.overcommit_memory',
  'vm.overcommit_ratio',
  'vm.overcommit_kbytes',
  'vm.admin_reserve_kbytes',
  'vm.user_reserve_kbytes',
];

export interface Rig extends Pick<Context, 'mem' | 'machine' | 'check'> {
  memory: Memory;
  shield: Shield;
  /** A size for requests: far above the counter's margin, so that the kernel sees it at once, and far below RAM. */
  size: bigint;
  /** Root. Like every worker that names no CPU, it stays on the first. */
  worker: Worker;
  /** Holds an untouched mapping that brings Committed_AS to where a trial wants it. */
  holder: Worker;
  /** Opens every trial. */
  arrange: Steps;
}

/** The state in which a request is made. */
export interface Setup {
  /** 2 by default. */
  mode?: Mode;
  /** CommitLimit less Committed_AS, and less the shield unless `userBytes` is given. By default the limit is out of reach. */
  roomBytes?: bigint;
  /** The limit comes from this ratio, or the least higher one that leaves the room, and not from overcommit_kbytes. */
  ratio?: bigint;
  /** 0 by default. */
  adminBytes?: bigint;
  /** By default the user reserve is the shield. */
  userBytes?: bigint;
  /** Why this state may not be made here, beyond what the shield says of its mode. */
  objection?: string;
  /** Takes the place of the plain switch from mode 1 to `mode`, and changes Committed_AS by `bytes`. */
  approach?: { steps: Steps; bytes: bigint; undo: Steps };
}

/** What came of a request. */
export interface Trial {
  setup: Setup;
  granted: boolean;
  /** The sum behind CommitLimit. */
  limit: string;
  /** What the limit was raised by, and the user reserve set to, for the sake of other programs. */
  shieldBytes: bigint;
  /** Committed_AS before the request, while it was held, after its release, and a moment later still. */
  committed: { before: bigint; held: bigint; after: bigint; idle: bigint };
  /** Committed_AS stood where the setup wanted it. */
  isOnTarget: boolean;
  /** RAM, swap and the huge page pool were what the rig had found. A balloon, for one, changes them. */
  isSameMemory: boolean;
}

/** Keeps mode 2 from refusing anyone. */
export const AMPLE_RATIO = 2 ** 31 - 1;

/** Long enough for other processes to get a CPU, and so to show in the control. */
const IDLE_MS = 2;

export async function openRig(context: Context): Promise<Rig> {
  const { mem, machine, check } = context;
  const memory = memoryOf(machine, await mem.meminfo());
  const size = wholePages(max(memory.ramBytes / 16n, 4n * marginBytes(memory, machine)) / 4n, machine.pageBytes) * 4n;
  await machine.stayOn(machine.cpus[0]!);
  const shield = await raiseShield(context);
  const [worker, holder] = [await startAsker({ machine, shield }), await startAsker({ machine, shield })];
  return { mem, machine, check, memory, shield, size, worker, holder, arrange: [] };
}

/** A write that is neither logged nor read back: a testcase makes hundreds. */
export function put({ mem }: Pick<Rig, 'mem'>, name: string, value: TunableValue): Step<void> {
  return mem.trySet(name, value).map(({ error }) => {
    if (error) throw new BrokenError(`cannot write vm.${name}: ${error}`);
  });
}

/** A limit of at least `leastBytes`, by the kernel's formula and not by its own word. */
function chooseLimit(rig: Rig, leastBytes: bigint, ratio?: bigint): { bytes: bigint; sum: string; set: Step<void> } {
  const { memory } = rig;
  if (ratio === undefined) {
    const kbytes = max(leastBytes - memory.swapBytes, rig.size) / 1024n;
    const sum = `${kbytes} kB of overcommit_kbytes + ${exact(memory.swapBytes)} swap`;
    return { bytes: commitLimitBytes(memory, 0n, kbytes), sum, set: put(rig, 'overcommit_kbytes', kbytes) };
  }
  const enough = max(ratio, ratioFor(memory, leastBytes));
  const set = put(rig, 'overcommit_ratio', enough);
  return { bytes: commitLimitBytes(memory, enough), sum: limitFormula(memory, enough), set };
}

export async function runTrial(rig: Rig, request: Request, setup: Setup): Promise<Trial> {
  const { mem, machine, memory, holder, size } = rig;
  const shieldBytes = setup.userBytes === undefined ? rig.shield.bytes : 0n;
  const { mode = 2, roomBytes, adminBytes = 0n, userBytes = shieldBytes } = setup;
  const { approach = { steps: [put(rig, 'overcommit_memory', mode)], bytes: 0n, undo: [] } } = setup;
  const committedKbytes = (): Step<bigint> => machine.number('/proc/meminfo', 'Committed_AS:');
  const committed = (): Step<bigint> => committedKbytes().map((kbytes) => kbytes * 1024n);

  const needed = (await committed()) + max(approach.bytes, 0n) + max(roomBytes ?? memory.ramBytes + request.bytes, 0n);
  const limit = chooseLimit(rig, needed + 8n * size + shieldBytes, setup.ratio);
  const target = limit.bytes - shieldBytes - (roomBytes ?? 0n);
  const start = committedKbytes();
  const ballastBytes = calc`${start}*-1024+${target - approach.bytes}`;
  const ballast = holder.mmap(ballastBytes);
  const [load, unload] =
    roomBytes === undefined ? [[], []] : [[start, ballast], [holder.call('munmap', ballast, ballastBytes)]];

  const [, meminfo, granted, held, , after, , idle] = await mem.under({}, [
    // Mode 1 comes first and last, so that mode 2 binds other processes for no longer than the request itself.
    machine.batch([
      // What is written first is put back last: in a request that is cut short, the shield outlasts mode 2.
      ...(rig.shield.bytes > 0n ? [put(rig, 'overcommit_ratio', AMPLE_RATIO)] : []),
      put(rig, 'overcommit_memory', 1),
      ...rig.arrange,
      limit.set,
      put(rig, 'admin_reserve_kbytes', adminBytes / 1024n),
      put(rig, 'user_reserve_kbytes', userBytes / 1024n),
      ...(request.prepare ?? []),
      ...load,
      ...approach.steps,
    ]),
    mem.meminfo(),
    request.ask,
    committed(),
    machine.batch(request.release),
    committed(),
    machine.batch([put(rig, 'overcommit_memory', 1), ...(machine.kind === 'vm' ? [] : [machine.sleep(IDLE_MS)])]),
    committed(),
    machine.batch([...(request.tidy ?? []), ...approach.undo, ...unload]),
  ]);
  const before = meminfo.bytes('Committed_AS');
  return {
    setup,
    granted,
    limit: `${exact(limit.bytes)} = ${limit.sum}`,
    shieldBytes,
    committed: { before, held, after, idle },
    isOnTarget: roomBytes === undefined || before === target,
    isSameMemory: isDeepStrictEqual(memoryOf(machine, meminfo), memory),
  };
}
