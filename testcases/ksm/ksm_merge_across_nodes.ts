import { defineTest } from '../../lib/index.ts';
import { movePages, MPOL, nodesOfPages } from '../support/mempolicy.ts';
import { alike, numbered } from '../support/pattern.ts';
import { checkIntact } from '../support/regions.ts';
import { mergeableOn, nodesFor } from './support/nodes.ts';
import { Ksm } from './support/scene.ts';

const PAGES = 8n;

export default defineTest({
  name: 'ksm_merge_across_nodes',
  doc: `Under mm.ksm.merge_across_nodes=0, a page is merged only with an equal on its own NUMA node, and under 1 with any.

    A merged page that is moved belongs to its new node. The setting cannot change while any page is merged.`,
  needs: { tunables: ['mm.ksm.merge_across_nodes'] },
  covers: ['mm.ksm.merge_across_nodes'],

  async run(context) {
    const { machine, check } = context;
    const [near, far] = (await nodesFor(context, 4n * PAGES)) as [number, number];
    const ksm = await Ksm.take(context, { merge_across_nodes: 0 });
    const worker = await machine.worker();
    const checkFixed = async (value: number): Promise<void> => {
      const answers = await machine.batch([1 - value, value].map((each) => ksm.refusal('merge_across_nodes', each)));
      check.equal(
        `while pages are merged under ${value}, the other value must be refused, and the same taken`,
        answers,
        ['EBUSY', 'success'],
      );
    };

    const here = await mergeableOn(context, worker, near, PAGES, numbered('a'));
    const there = await mergeableOn(context, worker, far, PAGES, numbered('a'));
    await ksm.scan();
    await ksm.checkCounts('under 0, pages whose only equal is on another node must stay apart', {
      unshared: 2n * PAGES,
    });
    const beside = await mergeableOn(context, worker, far, PAGES, numbered('a'));
    await ksm.scan();
    await ksm.checkCounts("under 0, pages must merge on their node, and not join another node's", {
      shared: PAGES,
      sharing: PAGES,
      unshared: PAGES,
    });
    const places = await machine.batch([here, there, beside].map((region) => nodesOfPages(machine, worker, region)));
    check.equal(
      'under 0, no page may change its node',
      places.map((nodes) => [...new Set(nodes)].join('+')),
      [near, far, far].map(String),
    );
    await checkFixed(0);

    await ksm.set({ run: 2, merge_across_nodes: 1 });
    await ksm.scan();
    await ksm.checkCounts('under 1, pages must merge whatever their nodes', { shared: PAGES, sharing: 2n * PAGES });
    await ksm.checkFrames('under 1, each content must take one page frame', PAGES, here, there, beside);
    await checkFixed(1);
    await checkIntact(
      context,
      'the data must be intact',
      ...[here, there, beside].map((region) => [region, numbered('a')] as const),
    );
    await worker.stop();

    await ksm.set({ run: 2, merge_across_nodes: 0 });
    const mover = await machine.worker();
    const moved = await mergeableOn(context, mover, far, PAGES, alike('b'));
    await ksm.scan();
    const name = 'under 0, a merged page that has moved must serve its new node, and not its old one';
    await movePages(machine, mover, moved, near, MPOL.MF_MOVE_ALL);
    if ((await nodesOfPages(machine, mover, moved)).some((node) => node !== near))
      return check.skip(name, 'could not measure: the page has not moved');
    await ksm.scan();
    const newcomers = [
      await mergeableOn(context, mover, near, 1n, alike('b')),
      await mergeableOn(context, mover, far, 1n, alike('b')),
    ];
    await ksm.scan();
    const frames = await ksm.frames(...newcomers, moved);
    const hasJoined = frames.slice(0, 2).map((frame) => frame === frames.at(-1));
    check.equal(name, hasJoined, [true, false], {
      unit: 'whether a page on the new node, and one on the old, has joined it',
    });
  },
});
