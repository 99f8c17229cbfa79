import { defineTest } from '../../lib/index.ts';
import { nodesOfPages } from '../support/mempolicy.ts';
import { alike } from '../support/pattern.ts';
import { checkIntact, type Region } from '../support/regions.ts';
import { mergeableOn, nodesFor } from './support/nodes.ts';
import { Ksm } from './support/scene.ts';

export default defineTest({
  name: 'ksm06',
  doc: `Equal pages on all NUMA nodes become one under mm.ksm.merge_across_nodes=1, and one for each node under 0.

    The pages are locked in memory. Under 0, each node's page must be on that node.`,
  options: { pages: { flag: 'n', doc: 'How many pages each node holds.', default: 100n, min: 2n, max: 1n << 24n } },
  needs: { tunables: ['mm.ksm.merge_across_nodes'] },
  covers: ['mm.ksm.merge_across_nodes'],
  timeoutSeconds: 300,
  typicalSeconds: 1,

  async run(context) {
    const { machine, check, options } = context;
    const nodes = await nodesFor(context, options.pages);
    const [total, trees] = [options.pages * BigInt(nodes.length), BigInt(nodes.length)];
    const ksm = await Ksm.take(context, { max_page_sharing: total });
    const worker = await machine.worker();
    const regions: Region[] = [];
    for (const node of nodes) regions.push(await mergeableOn(context, worker, node, options.pages, alike('a')));
    const locked = await machine.batch(regions.map(({ address, bytes }) => worker.call('mlock', address, bytes)));
    const error = locked.find((outcome) => outcome.error)?.error;
    if (error) check.warn('the pages could not be locked', { error });

    // One scan more than for small pages, as a huge one is split first.
    await ksm.scan(4n);
    await ksm.checkCounts('under 1, the pages of all nodes must become one', { shared: 1n, sharing: total - 1n });

    await ksm.set({ run: 2, merge_across_nodes: 0 });
    await ksm.scan(4n);
    await ksm.checkCounts('under 0, the pages of each node must become one', { shared: trees, sharing: total - trees });
    const places = regions.map(({ address }) => nodesOfPages(machine, worker, { address, bytes: machine.pageBytes }));
    check.equal('under 0, each merged page must be on its own node', (await machine.batch(places)).flat(), nodes);
    await checkIntact(context, 'the data must be intact', ...regions.map((region) => [region, alike('a')] as const));
  },
});
