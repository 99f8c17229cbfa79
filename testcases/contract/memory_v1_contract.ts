import { catalogue } from '../../lib/catalogue/index.ts';
import { isTried } from '../../lib/catalogue/trials.ts';
import { defineTest } from '../../lib/index.ts';
import { BEFORE_V2 } from '../support/listener.ts';
import { checkClauses } from './support/clauses.ts';
import { inCgroup } from './support/sites.ts';
import { finder } from './support/subject.ts';

export default defineTest({
  name: 'memory_v1_contract',
  doc: `The memory controller's files in cgroup v1 take and refuse writes as the catalogue says.

    These are the checks of tunable_contract, which takes version 2 where a kernel has both.`,
  needs: { root: true },
  earlyTurn: BEFORE_V2,

  async run(probe) {
    const { machine, check } = probe;
    const site = await inCgroup(probe, 1);
    const find = await finder(machine);
    const instances = await site.instances(catalogue.filter((tunable) => isTried(tunable, machine.disposable)));
    for (const subject of await machine.batch(instances.map((instance) => find(site, instance)))) {
      if (subject?.obstacle) check.skip(`the contract of ${subject.tunable.name}`, subject.obstacle);
      else if (subject) await checkClauses(probe, subject);
    }
  },
});
