import { defineTest, formatBytes, SkipError, text } from '../../lib/index.ts';
import { newCpuset } from '../support/cpuset.ts';
import { nodesOfPages } from '../support/mempolicy.ts';
import { memoryNodes, ONE_NODE } from '../support/nodes.ts';
import { checkOn } from './support/scene.ts';

export default defineTest({
  name: 'cpuset02',
  doc: `A file of hugetlbfs gets its page from the node of the process's cpuset, though another node has one free too.

    The test adds one huge page to the pools of the first and the last node, and tries each.`,
  needs: { root: true, meminfo: ['Hugepagesize'] },

  async run(context) {
    const { mem, machine, check } = context;
    const all = await memoryNodes(machine);
    if (all.length < 2) throw new SkipError(ONE_NODE);
    const nodes = { last: all.at(-1)!, first: all[0]! };
    const bytes = (await mem.meminfo()).bytes('Hugepagesize');
    for (const node of Object.values(nodes)) {
      const pool = `mm.node${node}.hugepages.hugepages-${bytes / 1024n}kB.nr_hugepages`;
      const wanted = (await mem.get_sys_tune(pool)) + 1n;
      await mem.trySet(pool, wanted);
      if ((await mem.get_sys_tune(pool)) < wanted)
        throw new SkipError(`node ${node} has no ${formatBytes(bytes)} in one piece: try more --memory`);
    }
    const [folder, cpuset] = [await machine.mount('hugetlbfs'), await newCpuset(context)];

    for (const [side, node] of Object.entries(nodes)) {
      await cpuset.setMems([node]);
      const [worker, path] = [await machine.worker({ cgroup: cpuset.path }), text(`${folder}/file`)];
      const fd = worker.must('openat', 'AT_FDCWD', path, 'O_RDWR|O_CREAT', 0o600);
      const mapping = worker.mmap(bytes, { flags: 'MAP_SHARED', fd });
      const [, mapped, touched] = await machine.batch([
        fd,
        mapping,
        worker.touch(mapping, bytes),
        worker.must('unlinkat', 'AT_FDCWD', path, 0),
      ]);
      if (check.equal(`a cpuset with the ${side} node must get a huge page`, mapped.error ?? touched.error, undefined))
        checkOn(
          context,
          `that page must be on the ${side} node`,
          await nodesOfPages(machine, worker, { address: mapped.value, bytes }, bytes),
          node,
        );
      await worker.stop();
    }
  },
});
