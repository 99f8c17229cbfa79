import { type Context, defineTest, type Outcome, SkipError, type Step } from '../../lib/index.ts';
import { type MemoryPolicy, MPOL, setMempolicy } from '../support/mempolicy.ts';
import { memoryNodes, ONE_NODE, parseList } from '../support/nodes.ts';
import { nodesWithRoom } from '../support/room.ts';
import { emptyPool, MOST_PAGES, NODES, type Pool } from './support/pool.ts';

type Script = Step<unknown>[];

/** A node's pages, and how many of them are in use and surplus. */
type Share = readonly [pages: bigint, used?: bigint, surplus?: bigint];

/** The pool on two nodes, `a` and `b`. Each scene starts and ends with an empty pool. */
class Shares {
  readonly context: Context;
  readonly pool: Pool;
  readonly a: number;
  readonly b: number;
  /** All that have memory. */
  readonly nodes: number[];
  readonly folder: string;

  constructor(context: Context, pool: Pool, nodes: number[], a: number, b: number) {
    [this.context, this.pool, this.nodes, this.a, this.b] = [context, pool, nodes, a, b];
    this.folder = `hugepages/hugepages-${pool.pageBytes / 1024n}kB`;
  }

  file(node: number, name = 'nr_hugepages'): string {
    return `${NODES}/node${node}/${this.folder}/${name}`;
  }

  resize(node: number, pages: bigint): Step<Outcome> {
    return this.context.mem.trySet(this.file(node), pages);
  }

  policy(...policy: MemoryPolicy): Step<Outcome> {
    return setMempolicy(this.context.machine, this.pool.worker, policy);
  }

  /** `others` is for each of the remaining nodes. */
  expect(promise: string, a: Share, b: Share, others: Share = [0n]): Step<unknown> {
    const { machine } = this.context;
    const describe = (node: number, [pages, used = 0n, surplus = 0n]: Share): string =>
      `node ${node}: ${pages} pages, ${used} used, ${surplus} surplus`;
    const read = (node: number): Step<string> =>
      machine
        .batch(['nr', 'free', 'surplus'].map((name) => machine.number(this.file(node, `${name}_hugepages`))))
        .map(([pages, free, surplus]) => describe(node, [pages!, pages! - free!, surplus]));
    const found = machine.batch(this.nodes.map(read)).map((lines) => lines.join('; '));
    const expected = this.nodes.map((node) => describe(node, node === this.a ? a : node === this.b ? b : others));
    return this.pool.expectValue(promise, found, expected.join('; '));
  }

  clear(): Step<unknown> {
    return this.context.machine.batch([
      this.policy(MPOL.DEFAULT, []),
      this.pool.allowSurplus(0n),
      this.pool.resize(0n),
    ]);
  }
}

function byNode(shares: Shares): Script {
  const { pool, a, b } = shares;
  return [
    shares.resize(b, 2n),
    shares.expect("a node's nr_hugepages must add pages on that node alone", [0n], [2n]),
    shares.resize(a, 1n),
    shares.expect("a node's nr_hugepages must not count the pages of another", [1n], [2n]),
    pool.expectCounts('the pool must be the sum of its nodes', { total: 3n, free: 3n }),
    shares.resize(b, 0n),
    shares.expect("a node's nr_hugepages must free pages on that node alone", [1n], [0n]),
  ];
}

function evenly(shares: Shares): Script {
  const { pool, nodes, b } = shares;
  const write = (each: number): Step<Outcome> =>
    pool.worker.tryWrite('/proc/sys/vm/nr_hugepages', `${each * nodes.length}\n`);
  return [
    shares.policy(MPOL.BIND, [b]),
    write(2),
    shares.expect("nr_hugepages must grow all nodes alike, whatever the writer's policy", [2n], [2n], [2n]),
    write(1),
    shares.expect("nr_hugepages must shrink all nodes alike, whatever the writer's policy", [1n], [1n], [1n]),
  ];
}

function byPolicy(shares: Shares, name: string, path: string): Script {
  const { pool, a, b } = shares;
  const write = (pages: number, ...policy: MemoryPolicy): Script => [
    shares.policy(...policy),
    pool.worker.tryWrite(path, `${pages}\n`),
  ];
  return [
    ...write(2, MPOL.BIND, [b]),
    shares.expect(`${name} must add pages on the node to which the writer is bound`, [0n], [2n]),
    ...write(3, MPOL.PREFERRED, [a]),
    shares.expect(`${name} must count the whole pool, and add on the preferred node`, [1n], [2n]),
    ...write(0, MPOL.BIND, [b]),
    shares.expect(`${name} must free pages on the writer's nodes alone`, [1n], [0n]),
    ...write(3, MPOL.INTERLEAVE, [a, b]),
    shares.expect(`${name} must take the nodes of an interleaved writer in turn`, [2n], [1n]),
  ];
}

function inUse(shares: Shares): Script {
  const { context, pool, a, b } = shares;
  const [tooLarge, mapping] = [pool.map(2n), pool.map(2n, 'MAP_NORESERVE')];
  const refusal = pool.expect('a bound mapping must not reserve the pages of another node', 'ENOMEM', tooLarge);
  return [
    ...[shares.resize(a, 1n), shares.resize(b, 1n), shares.policy(MPOL.BIND, [b])],
    ...(context.machine.atLeast('5.9') ? [refusal, pool.unmap(tooLarge, 2n)] : []),
    mapping,
    pool.touch(mapping, 0n),
    shares.expect('a bound process must get the page of its node', [1n], [1n, 1n]),
    pool.expect('a bound process must not get the page of another node', 'EFAULT', pool.touch(mapping, 1n)),
    shares.policy(MPOL.PREFERRED, [b]),
    pool.touch(mapping, 1n),
    shares.expect("a process must get another node's page once its preferred one has none", [1n, 1n], [1n, 1n]),
    shares.resize(b, 0n),
    shares.expect("lowering a node's nr_hugepages must keep its used page, as surplus", [1n, 1n], [1n, 1n, 1n]),
    pool.unmap(mapping, 2n),
    shares.expect('a surplus page must leave its node when it is released', [1n], [0n]),
  ];
}

function besideSurplus(shares: Shares): Script {
  const { pool, a, b } = shares;
  const mapping = pool.map(1n, 'MAP_NORESERVE');
  return [
    ...[pool.allowSurplus(1n), shares.policy(MPOL.BIND, [b]), mapping, pool.touch(mapping, 0n)],
    shares.expect('a surplus page must be made on the node to which the process is bound', [0n], [1n, 1n, 1n]),
    shares.resize(a, 1n),
    shares.expect("a node's nr_hugepages must not count the surplus pages of another", [1n], [1n, 1n, 1n]),
    pool.unmap(mapping, 1n),
  ];
}

/** The kernel adds the other nodes' pages to what is written. It fills the node, so this is for a VM. */
async function checkVast(shares: Shares): Promise<void> {
  const { context, a, b } = shares;
  const { mem, machine, check } = context;
  const [, , , pages] = await mem.under({}, [
    shares.resize(a, 2n),
    shares.resize(b, 1n),
    shares.resize(b, 2n ** 64n - 1n),
    machine.number(shares.file(b)),
  ]);
  check.that("the greatest nr_hugepages must grow a node's share, and not wrap", pages > 1n, { was: 1, found: pages });
}

export default defineTest({
  name: 'hugetlb_nodes',
  doc: `Each NUMA node has its own share of the pool of huge pages, which can be set exactly.

    A node's nr_hugepages acts on that node alone, vm.nr_hugepages on all in turn, and nr_hugepages_mempolicy on those
    of the writer's policy. A process gets its pages, and surplus ones, from the nodes that its policy names.
    See Documentation/admin-guide/mm/hugetlbpage.rst.`,
  needs: {
    tunables: ['vm.nr_hugepages', 'vm.nr_hugepages_mempolicy', 'vm.nr_overcommit_hugepages'],
    meminfo: ['Hugepagesize'],
  },
  covers: [
    'vm.nr_hugepages_mempolicy',
    'mm.hugepages.hugepages-*.nr_hugepages_mempolicy',
    ...['nr', 'free', 'surplus'].map((name) => `mm.node*.hugepages.hugepages-*.${name}_hugepages`),
  ],

  async run(context) {
    const { machine, check } = context;
    const usable = await memoryNodes(machine);
    if (usable.length < 2) throw new SkipError(ONE_NODE);
    const pool = await emptyPool(context);
    const roomy = await nodesWithRoom(machine, usable, 2n * MOST_PAGES * pool.pageBytes);
    if (roomy.length < 2) throw new SkipError(`no two nodes have room for ${2n * MOST_PAGES} huge pages: add memory`);
    const nodes = parseList(await machine.read(`${NODES}/has_memory`));
    const shares = new Shares(context, pool, nodes, roomy[0]!, roomy[1]!);
    const isEven = roomy.length === nodes.length;
    if (!isEven) check.skip('nr_hugepages must treat all nodes alike', 'some node is full, or outside the cpuset');

    const scenes = [
      byNode(shares),
      isEven ? evenly(shares) : [],
      byPolicy(shares, 'vm.nr_hugepages_mempolicy', '/proc/sys/vm/nr_hugepages_mempolicy'),
      byPolicy(shares, "a size's nr_hugepages_mempolicy", `/sys/kernel/mm/${shares.folder}/nr_hugepages_mempolicy`),
      inUse(shares),
      besideSurplus(shares),
    ];
    await pool.run(scenes.flatMap((scene) => [...scene, shares.clear()]));
    if (machine.kind === 'vm') await checkVast(shares);
  },
});
