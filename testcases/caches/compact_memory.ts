import { type Context, defineTest } from '../../lib/index.ts';
import { memoryNodes } from '../support/nodes.ts';
import { makeComb, prepareCompaction } from './support/fragments.ts';

/** The first and the last NUMA node that has memory, where there are several. */
async function outerNodes({ machine }: Context): Promise<number[]> {
  const nodes = await memoryNodes(machine);
  return nodes.length > 1 ? [nodes[0]!, nodes.at(-1)!] : [];
}

async function checkNode(context: Context, where: string, node?: number): Promise<void> {
  const { machine, check } = context;
  const { worker, blockHoles, layout, compact } = await makeComb(context, { node });
  const [{ moved, blocks, joined }] = await machine.batch([compact(), worker.stop()]);
  // Where other pages come first and fill the holes, the test's own have nowhere to go.
  check.that(
    `compact_memory must pack scattered pages together${where}`,
    blocks[1] < blocks[0] || joined >= blockHoles,
    {
      layout,
      expected: `they lie in fewer blocks, or ${blockHoles} of the free pages between them are filled`,
      found: `${moved} moved, from ${blocks[0]} blocks into ${blocks[1]}`,
      fragments: `${joined} fewer free pages in small blocks, by /proc/buddyinfo`,
    },
  );
}

export default defineTest({
  name: 'compact_memory',
  doc: `Writing 1 to vm.compact_memory moves pages together, so that free memory lies in contiguous blocks.

    The test keeps one page in 33 of a region, on the first and the last NUMA node. Afterwards those pages must lie in
    fewer blocks, or others must have filled the gaps. Outside a VM it needs \`--allow-disruptive\`.
    See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.compact_memory'], files: ['/proc/self/pagemap', '/proc/buddyinfo'] },
  covers: ['vm.compact_memory'],

  async run(context) {
    await prepareCompaction(context);
    const [first, last] = await outerNodes(context);
    if (first === undefined) return checkNode(context, '');
    await checkNode(context, ' on the first node', first);
    await checkNode(context, ' on the last node', last);
  },
});
