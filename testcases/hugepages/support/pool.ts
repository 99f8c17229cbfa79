// The pool of huge pages of the default size, and requests against it.
import {
  calc,
  type Context,
  type Details,
  formatBytes,
  type Meminfo,
  type Numeric,
  type Outcome,
  SkipError,
  type Step,
  type Worker,
} from '../../../lib/index.ts';
import { requireDisruptive } from '../../support/bystanders.ts';
import { memoryNodes, setPolicy } from '../../support/nodes.ts';
import { nodesWithRoom } from '../../support/room.ts';

/** The most pages that a testcase adds to the pool. */
export const MOST_PAGES = 4n;
export const NODES = '/sys/devices/system/node';
const BY_POLICY = '/proc/sys/vm/nr_hugepages_mempolicy';

/** The HugePages_ items of /proc/meminfo, less the pages that the machine's own pool began with. */
export interface Counts {
  total: bigint;
  free: bigint;
  reserved: bigint;
  surplus: bigint;
}

function describe({ total, free, reserved, surplus }: Counts): string {
  return `${total} pages: ${free} free, ${reserved} reserved, ${surplus} surplus`;
}

/** Gives a verdict once the request that made the observation is over. */
export type Verdict = Step<() => void>;

/**
 * A pool that was shrunk may never grow again, so a test only adds to the machine's pages. It reserves those for the
 * length of its one request, and so works with what looks like an empty pool.
 */
export class Pool {
  readonly #context: Context;
  readonly worker: Worker;
  readonly pageBytes: bigint;
  /** The pages that the machine had before. */
  readonly base: bigint;
  /** Bound to the one NUMA node on which the pool grows and shrinks, where the machine has pages of its own. */
  readonly #resizer?: Worker;

  constructor(context: Context, worker: Worker, meminfo: Meminfo, resizer?: Worker) {
    this.#resizer = resizer;
    this.#context = context;
    this.worker = worker;
    this.pageBytes = meminfo.bytes('Hugepagesize');
    this.base = meminfo.get('HugePages_Total');
  }

  resize(pages: bigint): Step<unknown> {
    const size = this.base + pages;
    return this.#resizer?.tryWrite(BY_POLICY, `${size}\n`) ?? this.#context.mem.trySet('nr_hugepages', size);
  }

  allowSurplus(pages: bigint): Step<unknown> {
    return this.#context.mem.trySet('nr_overcommit_hugepages', pages);
  }

  /** A mapping reserves its pages at once. With MAP_NORESERVE it takes each when it is first touched. */
  map(pages: bigint, flag: 'MAP_NORESERVE' | 'MAP_POPULATE' | '0' = '0'): Step<Outcome> {
    return this.worker.mmap(pages * this.pageBytes, { flags: `MAP_PRIVATE|MAP_ANONYMOUS|MAP_HUGETLB|${flag}` });
  }

  unmap(mapping: Step<Outcome>, pages: bigint): Step<Outcome> {
    return this.worker.call('munmap', mapping, pages * this.pageBytes);
  }

  /** Unmaps pages that were used. */
  release(mapping: Step<Outcome>, pages: bigint): Step<unknown> {
    return this.#context.machine.batch([this.unmap(mapping, pages), this.settle(pages)]);
  }

  /**
   * Follows the release of used pages. Surplus is counted by node, and among the machine's own pages may be booked on a
   * node where none is released. The kernel then frees it when the next reservation ends.
   */
  settle(pages: bigint): Step<unknown> {
    const spares = Array.from({ length: this.#resizer ? Number(pages) : 0 }, () => this.map(1n));
    return this.#context.machine.batch(spares.flatMap((spare) => [spare, this.unmap(spare, 1n)]));
  }

  /** The address of one huge page of a mapping. */
  at(mapping: Step<Outcome>, page: bigint): Numeric {
    return calc`${mapping}+${page * this.pageBytes}`;
  }

  /** Uses one huge page of a mapping. */
  touch(mapping: Step<Outcome>, page: bigint, access: 'write' | 'read' = 'write'): Step<Outcome> {
    return this.worker.touch(this.at(mapping, page), 1, access);
  }

  /** Runs steps, each of which must end in this errno, or succeed. */
  expect(promise: string, error: string | undefined, ...steps: Step<Outcome>[]): Verdict {
    const { machine, check } = this.#context;
    const word = (errno?: string): string => (errno === 'EFAULT' ? 'SIGBUS' : (errno ?? 'success'));
    return machine.batch([this.#state(), machine.batch(steps)]).map(([{ counts, details }, outcomes]) => () => {
      const found = outcomes.map((outcome) => word(outcome.error));
      const expected = outcomes.map(() => word(error));
      check.equal(promise, found, expected, { pool: describe(counts), ...details });
    });
  }

  /** Looks at the pool. A count that is left out must be 0. */
  expectCounts(promise: string, nonZero: Partial<Counts>): Verdict {
    const expected = describe({ total: 0n, free: 0n, reserved: 0n, surplus: 0n, ...nonZero });
    return this.#state().map(({ counts, details }) => () => {
      const found = describe(counts);
      this.#context.check.that(promise, found === expected, { expected, found, ...details });
    });
  }

  /** Looks at a pool of `MOST_PAGES` pages. */
  expectUse(promise: string, used: bigint, reserved: bigint): Verdict {
    return this.expectCounts(promise, { total: MOST_PAGES, free: MOST_PAGES - used, reserved });
  }

  /** Looks at anything else. */
  expectValue<T extends bigint | string>(promise: string, step: Step<T>, expected: T, details?: Details): Verdict {
    return step.map((found) => () => void this.#context.check.equal(promise, found, expected, details));
  }

  /** Runs a script as one request, and gives its verdicts unless memory was too fragmented for it. */
  async run(script: readonly Step<unknown>[]): Promise<void> {
    const { mem, machine } = this.#context;
    const failures = (): Step<bigint> =>
      machine
        .tryRead('/proc/vmstat')
        .map(({ data }) => BigInt(/^htlb_buddy_alloc_fail (\d+)/m.exec(data.toString())?.[1] ?? 0));
    const [ballast, , before, results, after] = await mem.under({ nr_overcommit_hugepages: 0 }, [
      this.base > 0n ? this.map(this.base).map(({ error }) => error) : machine.batch([]).map(() => undefined),
      this.resize(0n),
      failures(),
      machine.batch(script),
      failures(),
      this.worker.stop(),
    ]);
    if (ballast)
      throw new SkipError(
        `cannot reserve the ${this.base} pages of the machine's pool: ${ballast}; start tunecheck outside any cpuset or hugetlb limit`,
      );
    if (after > before) {
      const size = formatBytes(this.pageBytes);
      throw new SkipError(`memory is fragmented: the kernel failed ${after - before} times to find ${size} in a block`);
    }
    for (const verdict of results) if (typeof verdict === 'function') (verdict as () => void)();
  }

  #state(): Step<{ counts: Counts; details: Record<string, string | undefined> }> {
    const { mem, machine } = this.#context;
    const base = this.base;
    const steps = [mem.meminfo(), mem.get('nr_hugepages'), mem.get('nr_overcommit_hugepages')] as const;
    return machine.batch(steps).map(([meminfo, size, surplus]) => ({
      counts: {
        total: meminfo.get('HugePages_Total') - base,
        free: meminfo.get('HugePages_Free') - base,
        reserved: meminfo.get('HugePages_Rsvd') - base,
        surplus: meminfo.get('HugePages_Surp'),
      },
      details: {
        settings: `nr_hugepages=${size} nr_overcommit_hugepages=${surplus}`,
        'resized through': this.#resizer && 'nr_hugepages_mempolicy, on one node',
        'not counted': base > 0n ? `the machine's own ${base} pages, which the test holds reserved` : undefined,
      },
    }));
  }
}

/**
 * Growing and shrinking take the nodes in separate turns, so the kernel would free the machine's own pages in place of
 * the test's. Gives a worker whose writes act on one node alone, and puts that node's count on record.
 */
async function resizerOnOneNode({ mem, machine }: Context, meminfo: Meminfo): Promise<Worker> {
  const bytes = 2n * MOST_PAGES * meminfo.bytes('Hugepagesize');
  const [node] = await nodesWithRoom(machine, await memoryNodes(machine), bytes);
  if (node === undefined) throw new SkipError(`no node has ${formatBytes(bytes)} free beside the machine's own pool`);
  const path = `${NODES}/node${node}/hugepages/hugepages-${meminfo.get('Hugepagesize')}kB/nr_hugepages`;
  await mem.set(path, await mem.get(path));
  const resizer = await machine.worker();
  await setPolicy(machine, resizer, 'MPOL_BIND', [node]);
  return resizer;
}

/** Whether other programs can have huge pages of any size. */
export async function offersHugePages({ mem }: Context): Promise<boolean> {
  const meminfo = await mem.meminfo();
  const pooled = meminfo.get(meminfo.has('Hugetlb') ? 'Hugetlb' : 'HugePages_Total');
  return pooled > 0n || (await mem.get_sys_tune('nr_overcommit_hugepages')) > 0n;
}

/** Skips unless the pool is idle and has room to grow. */
export async function idlePool(context: Context): Promise<Pool> {
  const { mem, machine } = context;
  const [meminfo, buddyinfo] = await machine.batch([mem.meminfo(), machine.read('/proc/buddyinfo')]);
  const pageBytes = meminfo.bytes('Hugepagesize');
  const taken = meminfo.get('HugePages_Total') - meminfo.get('HugePages_Free') + meminfo.get('HugePages_Rsvd');
  if (taken > 0n) throw new SkipError(`other processes use or have reserved ${taken} huge pages of the pool`);
  if (await offersHugePages(context)) requireDisruptive(context, "would keep the machine's huge pages from others");

  const orders = /zone +\S+(.*)/.exec(buddyinfo)![1]!.trim().split(/ +/).length;
  if (pageBytes >= machine.pageBytes << BigInt(orders)) {
    throw new SkipError(`huge pages of ${formatBytes(pageBytes)} are gigantic: only boot is sure to find them`);
  }
  const available = meminfo.bytes(meminfo.has('MemAvailable') ? 'MemAvailable' : 'MemFree');
  if (MOST_PAGES * pageBytes > available / 2n) {
    const wanted = `${MOST_PAGES} huge pages of ${formatBytes(pageBytes)}`;
    throw new SkipError(`${wanted} are more than half of the ${formatBytes(available)} available`);
  }
  const isNode = (name: string): boolean => /^node\d+\/$/.test(name);
  const isSpread = meminfo.get('HugePages_Total') > 0n && (await machine.list(NODES)).filter(isNode).length > 1;
  await machine.stayOn(machine.cpus[0]!);
  return new Pool(
    context,
    await machine.worker(),
    meminfo,
    isSpread ? await resizerOnOneNode(context, meminfo) : undefined,
  );
}

/** For a test that moves pages between nodes or sizes, and could not tell its own from the machine's. */
export async function emptyPool(context: Context): Promise<Pool> {
  const meminfo = await context.mem.meminfo();
  if (meminfo.get(meminfo.has('Hugetlb') ? 'Hugetlb' : 'HugePages_Total') > 0n)
    throw new SkipError('the machine has huge pages of its own, which might not come back: run without a pool');
  return idlePool(context);
}
