import { defineTest, type Step } from '../../lib/index.ts';
import { MPOL } from '../support/mempolicy.ts';
import { apply, mapPages, NEEDS_NUMA, PAGES, twoHomes, use } from './support/scene.ts';

export default defineTest({
  name: 'numa_counters',
  doc: `Each node's numastat counts the pages that it gives out, by who asked, and numa_maps tells where a mapping's are.

    See Documentation/admin-guide/numastat.rst.`,
  needs: { ...NEEDS_NUMA, tunables: ['vm.numa_stat', 'vm.stat_refresh'] },
  covers: ['vm.numa_stat'],

  async run(context) {
    const { mem, machine, check } = context;
    const [{ node: near, cpu }, { node: far }] = await twoHomes(context);
    const isCounting = (await mem.get_sys_tune('numa_stat')) === 1n;
    if (!isCounting) check.skip('numastat must count pages', 'vm.numa_stat is 0: set it to 1');
    const worker = await machine.worker({ cpu });
    const cases = [
      {
        title: 'pages on the own node',
        policy: [MPOL.BIND, [near]],
        word: 'bind',
        counters: ['numa_hit', 'local_node'],
      },
      {
        title: 'pages on another node',
        policy: [MPOL.PREFERRED, [far]],
        word: 'prefer',
        counters: ['numa_hit', 'other_node'],
      },
      {
        title: 'interleaved pages',
        policy: [MPOL.INTERLEAVE, [near, far]],
        word: 'interleave',
        counters: ['interleave_hit'],
      },
    ] as const;
    for (const { title, policy, word, counters } of cases) {
      const [region, nodes] = [await mapPages(context, worker), policy[1]];
      const share = PAGES / BigInt(nodes.length);
      const read = (): Step<bigint[]> => {
        const counts = nodes.flatMap((node) =>
          counters.map((name) => machine.number(`/sys/devices/system/node/node${node}/numastat`, name)),
        );
        return machine.batch([mem.trySet('stat_refresh', 1), machine.batch(counts)]).map(([, found]) => found);
      };
      await apply(context, title, region, policy);
      const [before, , after, maps] = await machine.batch([
        read(),
        use(context, region),
        read(),
        worker.read('/proc/self/numa_maps'),
      ]);
      const rises = after.map((count, at) => count - before[at]!);
      if (isCounting)
        check.that(
          `${title} must count in ${counters.join(' and ')} there`,
          rises.every((rise) => rise >= share),
          { expected: `${share} or more in each`, found: rises.join(', ') },
        );
      const row = maps.split('\n').find((line) => line && BigInt(`0x${line.split(' ')[0]}`) === region.address) ?? '';
      check.equal(
        `numa_maps must give the policy and the nodes of ${title}`,
        [/ ([a-z]+):/.exec(row)?.[1], ...(row.match(/N\d+=\d+/g) ?? [])],
        [word, ...nodes.map((node) => `N${node}=${share}`)],
      );
    }
  },
});
