import { defineTest, type Machine, type Outcome, type Step, text } from '../../lib/index.ts';
import { type Group, topGroup } from './support/group.ts';
import { idlePool, MOST_PAGES, type Pool } from './support/pool.ts';
import { Volume } from './support/volume.ts';

type Script = Step<unknown>[];

/** The pool's worker is in `group`, which lies in `parent` beside `sibling`. */
interface Scene {
  machine: Machine;
  pool: Pool;
  volume: Volume;
  parent: Group;
  group: Group;
  sibling: Group;
}

/** Sets a limit in huge pages, or lifts it. */
function limit({ machine, pool }: Scene, group: Group, control: string, pages?: bigint): Step<Outcome> {
  return machine.tryWrite(group.file(control), `${pages === undefined ? group.unlimited : pages * pool.pageBytes}\n`);
}

function shows({ pool }: Scene, promise: string, group: Group, control: string, pages: bigint): Step<unknown> {
  return pool.expectValue(promise, group.read(control), `${pages * pool.pageBytes}`, { file: group.file(control) });
}

function values(scene: Scene, control: string, what: string): Script {
  const { machine, pool, group } = scene;
  const write = (content: string): Step<Outcome> => machine.tryWrite(group.file(control), `${content}\n`);
  // Version 1 shows the greatest number instead of a word.
  const state = (): Step<string> =>
    group.read(control).map((it) => (/^922337\d{13}$/.test(it) && group.version === 1 ? 'max' : it));
  return [
    pool.expectValue(`a new group must have no ${what}`, state(), 'max'),
    write(`${3n * pool.pageBytes - 1n}`),
    shows(scene, `the ${what} must be rounded down to whole huge pages`, group, control, 2n),
    write(`${pool.pageBytes / 1024n}K`),
    pool.expect(`the ${what} must refuse junk`, 'EINVAL', ...['junk', '1x', '1.5G'].map(write)),
    shows(scene, `the ${what} must take a suffix, and outlast junk`, group, control, 1n),
    limit(scene, group, control),
    pool.expectValue(`the ${what} must be lifted by its word for no limit`, state(), 'max'),
  ];
}

function faults(scene: Scene): Script {
  const { pool, group } = scene;
  const mapping = pool.map(MOST_PAGES);
  const touch = (page: bigint): Step<Outcome> => pool.touch(mapping, page);
  const refusals = group.version === 2 ? group.read('events') : group.read('failcnt').map((count) => `max ${count}`);
  return [
    limit(scene, group, 'max', 0n),
    pool.expect('the limit must not bind a reservation', undefined, mapping),
    pool.expect('a limit of 0 must allow no page', 'EFAULT', touch(0n)),
    limit(scene, group, 'max', 2n),
    pool.expect('the limit must allow exactly its pages', undefined, touch(0n), touch(1n)),
    pool.expect('the limit must refuse one page more', 'EFAULT', touch(2n)),
    shows(scene, 'the usage must count the pages in use', group, 'current', 2n),
    pool.expectValue('each refusal must be counted', refusals, 'max 2'),
    pool.expectUse('a page that the limit refuses must keep its reservation', 2n, MOST_PAGES - 2n),
    pool.expect('the limit must not go below the usage', 'EBUSY', limit(scene, group, 'max', 1n)),
    limit(scene, group, 'max', 3n),
    pool.expect('a raised limit must allow another page', undefined, touch(2n)),
    pool.unmap(mapping, MOST_PAGES),
    shows(scene, 'pages that are freed must leave the usage', group, 'current', 0n),
    ...(group.version === 1 ? [shows(scene, 'the peak must stay', group, 'max_usage_in_bytes', 3n)] : []),
    limit(scene, group, 'max'),
  ];
}

function reservations(scene: Scene): Script {
  const { pool, group, volume } = scene;
  const file = volume.file();
  const [tooLarge, whole, loose] = [pool.map(3n), pool.map(2n), pool.map(2n, 'MAP_NORESERVE')];
  const [beyondPool, shared, again] = [pool.map(MOST_PAGES + 1n), file.map(0n, 2n), file.map(1n, 2n)];
  const charged = (promise: string, pages: bigint): Step<unknown> =>
    shows(scene, promise, group, 'rsvd.current', pages);
  return [
    limit(scene, group, 'rsvd.max', 2n),
    pool.expect('the reservation limit must refuse a mapping of one page more', 'ENOMEM', tooLarge),
    pool.unmap(tooLarge, 3n),
    pool.expect('the reservation limit must allow exactly its pages', undefined, whole, pool.touch(whole, 0n)),
    pool.worker.fork('exit'),
    charged('a reservation must be charged once, though it is used and a child exits', 2n),
    loose,
    pool.expect('the reservation limit must bind a page without a reservation', 'EFAULT', pool.touch(loose, 0n)),
    pool.unmap(whole, 1n),
    charged('unmapping a part must end the charge for that part', 1n),
    pool.touch(loose, 0n),
    charged('a page without a reservation must be charged when it is used', 2n),
    pool.unmap(whole, 2n),
    pool.unmap(loose, 2n),
    limit(scene, group, 'rsvd.max'),
    beyondPool,
    pool.unmap(beyondPool, MOST_PAGES + 1n),
    charged('no charge must be left by mappings that are gone, or that the pool refused', 0n),
    ...[file.open, shared, again, pool.unmap(shared, 2n), pool.unmap(again, 2n)],
    charged("a file's reservations must be charged once, and outlast its mappings", 3n),
    file.truncate(1n),
    charged('truncating must end the charge beyond the new size', 1n),
    file.close(),
    charged('a file that goes must end its charge', 0n),
  ];
}

function hierarchy(scene: Scene): Script {
  const { machine, pool, parent, group, sibling } = scene;
  const mapping = pool.map(3n);
  const touch = (page: bigint): Step<Outcome> => pool.touch(mapping, page);
  const missing = machine
    .batch([parent, group, sibling].map((each) => machine.number(each.file('events'), 'max')))
    .map(([whole, first, second]) => first! + second! - whole!);
  return [
    mapping,
    limit(scene, group, 'max', 1n),
    limit(scene, parent, 'max', 2n),
    touch(0n),
    sibling.admit(pool.worker),
    pool.expect("a group's limit must not bind its sibling", undefined, touch(1n)),
    shows(scene, 'a page must stay charged to the group in which it was first used', group, 'current', 1n),
    shows(scene, "a parent's usage must be that of its children", parent, 'current', 2n),
    pool.expect("a parent's limit must bind its children together", 'EFAULT', touch(2n)),
    ...(parent.version === 2 ? [pool.expectValue("a parent's events must add up its children's", missing, 0n)] : []),
    machine.call('unlinkat', 'AT_FDCWD', text(group.path), 'AT_REMOVEDIR'),
    shows(scene, "a removed group's pages must stay charged to its parent", parent, 'current', 2n),
    pool.unmap(mapping, 3n),
    shows(scene, "a removed group's pages must leave its parent's usage when they are freed", parent, 'current', 0n),
  ];
}

export default defineTest({
  name: 'hugetlb_cgroup',
  doc: `A cgroup gets exactly as many huge pages as its hugetlb limit says, and as many reservations as its other limit.

    The first refuses a page fault, and the second a mapping. Both are rounded down to whole pages. Usage and refusals
    are counted exactly, through a hierarchy, and a removed group's pages go to its parent.
    See Documentation/admin-guide/cgroup-v1/hugetlb.rst and Documentation/admin-guide/cgroup-v2.rst.`,
  options: { version: { flag: 'v', doc: 'The version of cgroups.', default: 2n, min: 1n, max: 2n } },
  needs: {
    tunables: ['vm.nr_hugepages', 'vm.nr_overcommit_hugepages'],
    meminfo: ['Hugepagesize'],
    kernel: '5.7',
  },

  async run(context) {
    const { machine, options } = context;
    const pool = await idlePool(context);
    const parent = await (await topGroup(machine, options.version === 1n ? 1 : 2, pool.pageBytes)).child();
    const [group, sibling] = [await parent.child(), await parent.child()];
    const scene = { machine, pool, volume: await Volume.prepare(machine, pool), parent, group, sibling };
    await pool.run([
      pool.resize(MOST_PAGES),
      scene.volume.mount(),
      group.admit(pool.worker),
      ...values(scene, 'max', 'limit'),
      ...values(scene, 'rsvd.max', 'reservation limit'),
      ...faults(scene),
      ...reservations(scene),
      ...hierarchy(scene),
    ]);
  },
});
