import { type Context, defineTest, SkipError, type Step, text } from '../../lib/index.ts';
import { mapSmallPages } from '../support/conditions.ts';
import { cpusOf, type Home, homes } from '../support/nodes.ts';
import { sparePages } from '../support/room.ts';
import { labelOf, readZones } from '../support/zones.ts';
import { highOf, parsePagelists, type Sizing } from './support/pagelists.ts';
import { withoutBoost } from './support/watermarks.ts';

const [PRESENT, FORMER] = ['percpu_pagelist_high_fraction', 'percpu_pagelist_fraction'];
const [LEAST, MOST] = [8n, 2n ** 31n - 1n];
const CHURN_PAGES = 64n;

/** A worker that uses one list: that of its CPU for the highest zone of its node. */
interface User extends Home {
  zone: string;
  nodeCpus: bigint;
  churn: () => Step<unknown>;
}

async function startUser({ machine }: Context, home: Home): Promise<User[]> {
  const zone = (await readZones(machine)).findLast(({ node, managed }) => node === home.node && managed > 0n);
  // The allocator passes over a zone that is full.
  if (!zone || sparePages([zone]) < zone.managed / 16n + CHURN_PAGES) return [];
  const worker = await machine.worker({ cpu: home.cpu });
  const bytes = CHURN_PAGES * machine.pageBytes;
  const address = await mapSmallPages(worker, bytes);
  const churn = (): Step<unknown> =>
    machine.batch([worker.touch(address, bytes), worker.must('madvise', address, bytes, 'MADV_DONTNEED')]);
  return [{ ...home, zone: zone.name, nodeCpus: BigInt((await cpusOf(machine, home.node)).length), churn }];
}

/** Writes the fractions in turn. The lists must then be sized by `inForce`. */
async function checkLists(
  context: Context,
  users: User[],
  tunable: string,
  [name, fractions, inForce]: readonly [string, readonly bigint[], bigint],
): Promise<void> {
  const { mem, machine, check } = context;
  // Since Linux 6.7 a list takes on its new size only when it is next used.
  const writes = fractions.map((fraction) =>
    machine.batch([mem.trySet(tunable, fraction), machine.batch(users.map(({ churn }) => churn()))]),
  );
  const [answers, zoneinfo] = await mem.under(await withoutBoost(context), [
    machine.batch(writes),
    machine.read('/proc/zoneinfo'),
  ]);
  const sizing: Sizing = tunable === PRESENT ? 'shared' : 'each';
  const lists = parsePagelists(zoneinfo);
  const rows = users.map(({ node, cpu, zone, nodeCpus }) => {
    const list = lists.find((each) => each.cpu === cpu && each.zone.node === node && each.zone.name === zone)!;
    const least = highOf(list, inForce, sizing, nodeCpus);
    // Left to itself, such a kernel also lets a busy list grow.
    const most = inForce === 0n && machine.atLeast('6.7') ? highOf(list, LEAST, sizing, nodeCpus) : least;
    return { list, least, most };
  });
  check.that(
    name,
    rows.every(({ list, least, most }) => list.high >= least && list.high <= most),
    {
      written: fractions.map((value, at) => `${tunable}=${value}: ${answers[at]![0].error ?? 'accepted'}`).join(', '),
      lists: rows.map(({ list }) => `CPU ${list.cpu}, ${labelOf(list.zone)} of ${list.zone.managed} pages`).join('; '),
      expected: rows.map(({ least, most }) => (least === most ? least : `${least} to ${most}`)).join('; '),
      found: rows.map(({ list }) => list.high).join('; '),
    },
  );
}

export default defineTest({
  name: 'percpu_pagelist_high_fraction',
  doc: `The CPUs' own lists of free pages hold up to one part in vm.percpu_pagelist_high_fraction of a zone.

    A node's CPUs share that part, and no list is shorter than four batches. 0 brings back the kernel's own choice,
    the zone's low watermark. Before Linux 5.14 the test takes vm.percpu_pagelist_fraction, which gave each CPU the
    whole part. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { root: true, files: ['/proc/zoneinfo', '/sys/devices/system/cpu/online'] },
  covers: [`vm.${PRESENT}`, `vm.${FORMER}`],

  async run(context) {
    const { machine } = context;
    const tunable = (await machine.exists(`/proc/sys/vm/${FORMER}`)) ? FORMER : PRESENT;
    const { error } = await machine.call('faccessat', 'AT_FDCWD', text(`/proc/sys/vm/${tunable}`), 'W_OK');
    if (error) throw new SkipError(`cannot write /proc/sys/vm/${tunable}: ${error}`);
    const all = await homes(machine);
    const users: User[] = [];
    for (const home of new Set([...all.slice(0, 1), ...all.slice(-1)])) users.push(...(await startUser(context, home)));
    if (users.length === 0) throw new SkipError("needs free memory in a node's highest zone, whose lists it uses");

    for (const row of [
      ['the least fraction must give the longest lists', [0n, LEAST], LEAST],
      ['the lists must follow one fraction after another', [LEAST, 37n], 37n],
      ['the greatest fraction must give the shortest lists', [LEAST, MOST], MOST],
      ['a fraction that is too small must leave the lists alone', [37n, LEAST - 1n], 37n],
      ['0 must bring back the default sizes after long lists', [LEAST, 0n], 0n],
      ['0 must bring back the default sizes after short lists', [MOST, 0n], 0n],
    ] as const)
      await checkLists(context, users, tunable, row);
  },
});
