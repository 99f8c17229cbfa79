import { type Context, defineTest, type Outcome, type Step } from '../../lib/index.ts';
import { disruptive, topProcess } from '../support/bystanders.ts';
import { unlessSkipped } from '../support/hog.ts';
import { NOBODY } from '../support/privileges.ts';
import { checkCore, CORE_PROMISE } from './support/core.ts';
import { Ladder } from './support/ladder.ts';
import { countMappings } from './support/proc-maps.ts';

const LIMITS = [1024n, 2048n, 4096n, 8192n, 16384n, 32768n, 65536n];
/** How far below a limit each way of adding mappings starts. */
const ROOM = 2n;
/** What a live machine's other processes may add to their mappings while the limit is low. */
const HEADROOM = 256n;
/** The highest limit of a machine's own that is worth the climb: each mapping costs some 200 bytes. */
const MOST_MAPPINGS = 2n ** 18n;

interface Way {
  name: string;
  /** How far past the limit it may take a process: mmap compares before it counts the new mapping. */
  excess: bigint;
  refusals: string[];
  /** Adds one mapping at a time until it is refused. */
  add: (ladder: Ladder) => Step<Outcome>;
}

const WAYS: Way[] = [
  {
    name: 'a private mmap',
    excess: 1n,
    refusals: ['ENOMEM'],
    add: (ladder) => ladder.mapIntoGaps('MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED'),
  },
  {
    name: 'a shared mmap',
    excess: 1n,
    refusals: ['ENOMEM'],
    add: (ladder) => ladder.mapIntoGaps('MAP_SHARED|MAP_ANONYMOUS'),
  },
  {
    name: 'splitting by mprotect',
    excess: 0n,
    refusals: ['ENOMEM'],
    add: (ladder) => ladder.splitSpares('edge', 'mprotect', 'PROT_READ'),
  },
  {
    name: 'splitting by munmap',
    excess: 0n,
    refusals: ['ENOMEM'],
    add: (ladder) => ladder.splitSpares('middle', 'munmap'),
  },
  {
    name: 'splitting by madvise',
    excess: 0n,
    refusals: ['EAGAIN', 'ENOMEM'],
    add: (ladder) => ladder.splitSpares('edge', 'madvise', 'MADV_DONTFORK'),
  },
];

async function checkLimit({ mem, check }: Context, ladder: Ladder, limit: bigint, whose: string): Promise<void> {
  const outcomes = await mem.under(
    { max_map_count: limit },
    WAYS.map(({ add }) => add(ladder)),
  );
  WAYS.forEach(({ name, excess, refusals }, at) => {
    const { value, error } = outcomes[at]!;
    const reached = ladder.count + value;
    check.that(
      `at ${limit}, ${name} must stop at the limit${excess ? ' plus one' : ''} for ${whose}`,
      reached === limit + excess && refusals.includes(error ?? ''),
      {
        settings: `max_map_count=${limit}`,
        expected: `${limit + excess} mappings, then ${refusals.join(' or ')}`,
        found: `${reached} mappings (${ladder.count} held + ${value} added), then ${error ?? 'still no refusal'}`,
      },
    );
  });
}

/** Neither call would add a mapping for good, yet both are refused to a process that is past the limit. */
async function checkHeapAndMove({ mem, machine, check }: Context, ladder: Ladder): Promise<void> {
  const { worker, count } = ladder;
  const heapEnd = await worker.must('brk', 0);
  const wanted = heapEnd + machine.pageBytes;
  const grow = async (limit: bigint): Promise<boolean> => {
    const steps = [worker.call('brk', wanted), worker.call('brk', heapEnd)] as const;
    const [{ value }] = await mem.under({ max_map_count: limit }, steps);
    return value === wanted;
  };
  const move = async (limit: bigint): Promise<string> =>
    (await mem.under({ max_map_count: limit }, [ladder.moveSpare()]))[0].error ?? 'granted';

  const held = { held: `${count} mappings` };
  check.equal('brk must grow the heap of a process at the limit', await grow(count), true, held);
  check.equal('brk must not grow the heap of a process past the limit', await grow(count - 1n), false, held);
  // A move keeps a few mappings in hand for the splits that it may need. How many is no promise.
  check.equal('mremap must move a mapping well below the limit', await move(count + 16n), 'granted', held);
  check.equal('mremap must not move a mapping at the limit', await move(count), 'ENOMEM', held);
}

/** Gives false, after a failed check, if the worker cannot have this many mappings. */
async function reach({ mem, check }: Context, ladder: Ladder, count: bigint, whose: string): Promise<boolean> {
  const refusal = await ladder.climbTo(count);
  if (!refusal) return true;
  return check.that(`${whose} must be granted mappings while below the limit`, false, {
    settings: `max_map_count=${await mem.get_sys_tune('max_map_count')}`,
    expected: `${count} mappings`,
    found: `${refusal} at about ${ladder.count}`,
  });
}

/** Takes one worker through the limits. Gives false if it could not reach one of them. */
async function climb(context: Context, ladder: Ladder, limits: bigint[], whose: string): Promise<boolean> {
  for (const limit of limits) {
    if (!(await reach(context, ladder, limit - ROOM, whose))) return false;
    for (let done = 0; done < context.repeats; done++) await checkLimit(context, ladder, limit, whose);
  }
  return true;
}

async function harmlessLimits({ machine, check, allowDisruptive }: Context, present: bigint): Promise<bigint[]> {
  if (machine.kind === 'vm') return LIMITS;
  const top = allowDisruptive ? await topProcess(machine, 'maps', countMappings) : undefined;
  const harmless = LIMITS.filter((limit) => limit >= present || (top && limit >= top.amount + HEADROOM));
  const reason = top
    ? `it could crash process ${top.pid}, which holds ${top.amount} mappings`
    : disruptive(`would allow other programs fewer mappings than ${present}`);
  for (const limit of LIMITS) if (!harmless.includes(limit)) check.skip(`the limit of ${limit} must hold`, reason);
  return harmless.length === 0 && present <= MOST_MAPPINGS ? [present] : harmless;
}

export default defineTest({
  name: 'max_map_count',
  doc: `A process cannot hold more mappings than vm.max_map_count allows.

    At each limit from 1024 to 65536, by doubling, mmap stops at exactly the limit plus one, and splitting a mapping
    by mprotect, munmap or madvise stops at exactly the limit. It binds root and ordinary users, and brk and mremap
    too. A core dump counts all the mappings, even beyond ELF's 65535.
    On a live machine a limit below its own needs \`--allow-disruptive\`, and is left out if a running process is
    close to it. With \`-i\`, the mappings are made once and each limit is tried that often.
    See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.max_map_count'] },
  covers: ['vm.max_map_count'],
  sharesSetup: true,
  typicalSeconds: 1.5,

  async run(context) {
    const { mem, machine } = context;
    const present = await mem.get_sys_tune('max_map_count');
    const limits = await harmlessLimits(context, present);
    const [lowest, highest] = [limits[0], limits.at(-1)];
    if (!lowest || !highest) return;
    // The long way from one limit to the next is made under a value that hurts nobody.
    if (present <= highest) await mem.set_sys_tune('max_map_count', highest + 1n);

    const user = await Ladder.build(machine, await machine.worker({ uid: NOBODY }), lowest);
    // One mapping past the lowest limit, so that the process can be past a limit which is no lower than that.
    if ((await climb(context, user, [lowest], 'a user')) && (await reach(context, user, lowest + 1n, 'a user')))
      for (let done = 0; done < context.repeats; done++) await checkHeapAndMove(context, user);
    const root = await Ladder.build(machine, await machine.worker(), highest);
    if ((await climb(context, root, limits, 'root')) && (await reach(context, root, highest, 'root')))
      await unlessSkipped(context, CORE_PROMISE, () => checkCore(context, root.worker, root.count));
  },
});
