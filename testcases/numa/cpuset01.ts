import { defineTest, type Step, WorkerDiedError } from '../../lib/index.ts';
import { newCpuset } from '../support/cpuset.ts';
import { MPOL } from '../support/mempolicy.ts';
import { apply, checkOn, mapPages, NEEDS_NUMA, twoHomes, useNew } from './support/scene.ts';

const MOST_PROCESSES = 16;
const [ROUNDS, CYCLES] = [5, 40];

export default defineTest({
  name: 'cpuset01',
  doc: `Processes that are bound to all nodes never run out of memory while their cpuset changes from one node to another.

    There is one for each CPU, up to 16, and each takes and frees pages all the while. Their next pages must be on the
    node that was written last.`,
  needs: NEEDS_NUMA,
  typicalSeconds: 1,

  async run(context) {
    const { machine, check } = context;
    const nodes = (await twoHomes(context)).map(({ node }) => node);
    const cpuset = await newCpuset(context);
    const regions = [];
    for (const cpu of machine.cpus.slice(0, MOST_PROCESSES)) {
      const worker = await machine.worker({ cpu, cgroup: cpuset.path });
      await apply(context, 'MPOL_BIND', worker, [MPOL.BIND, nodes]);
      regions.push(await mapPages(context, worker));
    }

    const name = 'each process must get every page while the nodes change';
    let [changes, errors] = [0, new Array<string>()];
    try {
      for (let round = 0; round < ROUNDS; round++) {
        const loads = regions.map(({ worker, address, bytes }) =>
          worker.background(
            worker.op([
              'cycle',
              CYCLES,
              'touch',
              address,
              bytes,
              'write',
              '|',
              'call',
              'madvise',
              address,
              bytes,
              'MADV_DONTNEED',
            ]),
          ),
        );
        const change = (): Step<unknown> => machine.batch(nodes.map((node) => cpuset.setMems([node])));
        await machine.batch([...loads.map(({ start }) => start), change()]);
        for (changes += 2; (await machine.batch(loads.map(({ running }) => running))).includes(true); changes += 2)
          await change();
        errors = errors.concat(
          (await machine.batch(loads.map(({ finish }) => finish))).flatMap(({ error }) => error ?? []),
        );
      }
    } catch (error) {
      if (!(error instanceof WorkerDiedError)) throw error;
      return void check.that(name, false, { found: `one ended with ${error.ending.signal}`, changes });
    }
    check.equal(name, errors, [], { changes });
    const places = [];
    for (const { worker } of regions) places.push(...(await useNew(context, worker)));
    checkOn(context, 'their next pages must be on the node that was written last', places, nodes.at(-1)!);
  },
});
