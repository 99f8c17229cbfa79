import { defineTest, type Outcome, type Step } from '../../lib/index.ts';
import { mbind, movePages, MPOL, nodeMask } from '../support/mempolicy.ts';
import { checkIntact, partOf, type Region } from '../support/regions.ts';
import {
  apply,
  checkOn,
  DATA,
  KINDS,
  mapPages,
  NEEDS_NUMA,
  placesOf,
  type Scene,
  twoHomes,
  use,
} from './support/scene.ts';

type Mover = (scene: Scene, region: Region, from: number, to: number) => Step<Outcome>;

const MOVERS: Record<string, Mover> = {
  MPOL_MF_MOVE: ({ machine }, region, _, to) => mbind(machine, region.worker, region, [MPOL.BIND, [to]], MPOL.MF_MOVE),
  move_pages: ({ machine }, region, _, to) => movePages(machine, region.worker, region, to, MPOL.MF_MOVE),
  // Without root's rights, which would move the pages that the worker shares with other programs too.
  migrate_pages({ machine }, { worker }, from, to) {
    const [[old, bits], [next]] = [from, to].map((node) => nodeMask(machine, [node], Math.max(from, to))) as [
      [Buffer, number],
      [Buffer, number],
    ];
    return worker.call('migrate_pages', 0, bits, old, next);
  },
};

const NOBODY = 65534;

export default defineTest({
  name: 'numa_migrate',
  doc: `A new memory policy leaves pages where they are, and a request to move them takes them to the node, intact.

    MPOL_MF_STRICT reports pages that are out of place. Those that another process maps too move only with
    MPOL_MF_MOVE_ALL, which takes CAP_SYS_NICE. See mbind(2), move_pages(2) and migrate_pages(2).`,
  needs: NEEDS_NUMA,

  async run(context) {
    const { machine, check } = context;
    const [{ node: near, cpu }, { node: far }] = await twoHomes(context);
    const [worker, root] = [await machine.worker({ cpu, uid: NOBODY }), await machine.worker({ cpu })];
    for (const each of [worker, root]) await apply(context, 'MPOL_BIND', each, [MPOL.BIND, [near]]);
    const bind = (region: Region, node: number, flags: number): Step<string> =>
      mbind(machine, region.worker, region, [MPOL.BIND, [node]], flags).map(({ error }) => error ?? 'success');

    for (const [way, move] of Object.entries(MOVERS)) {
      for (const kind of KINDS) {
        const region = await mapPages(context, worker, kind);
        await use(context, region);
        for (const [title, from, to] of [
          ['away', near, far],
          ['back', far, near],
        ] as const) {
          const [{ error }, places] = await machine.batch([move(context, region, from, to), placesOf(context, region)]);
          if (error === 'ENOSYS')
            return check.skip('pages must move on request', 'the kernel cannot move pages (CONFIG_MIGRATION)');
          checkOn(context, `${way} must move ${kind} ${title}`, places, to);
        }
        await checkIntact(context, `${way} must keep the data of ${kind}`, [region, DATA]);
      }
    }

    const region = await mapPages(context, root);
    const half = region.bytes / 2n;
    const [used, unused] = [partOf(region, 0n, half), partOf(region, half)];
    await use(context, used);
    const answers = await machine.batch([
      bind(region, near, MPOL.MF_STRICT),
      bind(region, far, MPOL.MF_STRICT),
      bind(region, far, 0),
    ]);
    check.equal('MPOL_MF_STRICT must report pages that are out of place, and no others', answers, [
      'success',
      'EIO',
      'success',
    ]);
    checkOn(context, 'a new policy must leave the pages that are in use', await placesOf(context, used), near);
    checkOn(context, 'a new policy must place the rest of the mapping', await use(context, unused), far);

    await machine.batch([root.fork('stay'), bind(used, far, MPOL.MF_MOVE)]);
    checkOn(context, 'MPOL_MF_MOVE must leave pages that a child maps too', await placesOf(context, used), near);
    await bind(used, far, MPOL.MF_MOVE_ALL);
    checkOn(context, 'MPOL_MF_MOVE_ALL must move them', await placesOf(context, used), far);
    check.equal(
      'MPOL_MF_MOVE_ALL must be refused to a user',
      await bind(await mapPages(context, worker), far, MPOL.MF_MOVE_ALL),
      'EPERM',
    );
  },
});
