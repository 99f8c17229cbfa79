import { defineTest, SkipError, type Step } from '../../lib/index.ts';
import { alike } from '../support/pattern.ts';
import { advise, checkIntact, inChild } from '../support/regions.ts';
import { Ksm, NEEDS_KSM } from './support/scene.ts';

/** By number, as older headers lack them. */
const [PR_SET_MEMORY_MERGE, PR_GET_MEMORY_MERGE] = [67, 68];
const PAGES = 8n;

export default defineTest({
  name: 'ksm_prctl',
  doc: `PR_SET_MEMORY_MERGE offers all of a process's private memory for merging, present and future, or takes it all back.

    A forked child inherits the offer, and from Linux 6.7 so does a new program.`,
  needs: { ...NEEDS_KSM, kernel: '6.4' },
  covers: ['mm.ksm.run'],

  async run(context) {
    const { machine, check } = context;
    const ksm = await Ksm.take(context);
    const worker = await machine.worker();
    // A page that it had inherited would become a merged one in its parent too, where nothing could unmerge it.
    await worker.exec();
    const [old, stranger] = [await ksm.plain(PAGES, alike('a'), worker), await ksm.plain(PAGES, alike('a'))];
    // The scanner does not run while nothing at all is mergeable.
    await ksm.mergeable(1n, alike('z'));
    const offered = (): Step<bigint> => worker.must('prctl', PR_GET_MEMORY_MERGE, 0, 0, 0, 0);
    const { error } = await worker.call('prctl', PR_SET_MEMORY_MERGE, 1, 0, 0, 0);
    if (error === 'EPERM') throw new SkipError('PR_SET_MEMORY_MERGE is forbidden here: run outside any sandbox');
    if (!check.equal('the offer must be taken', error, undefined)) return;
    check.equal(
      'the process and a forked child must report it',
      await machine.batch([offered(), inChild(machine, worker, offered())]),
      [1n, 1n],
    );

    const [later, excepted] = [await ksm.plain(PAGES, alike('b'), worker), await ksm.plain(PAGES, alike('c'), worker)];
    await advise(excepted, 'MADV_UNMERGEABLE');
    await ksm.scan();
    await ksm.checkFrames('memory from before the offer must be merged', 1n, old);
    await ksm.checkFrames('memory from after the offer must be merged', 1n, later);
    await ksm.checkFrames('memory with MADV_UNMERGEABLE must not be merged', PAGES, excepted);
    await ksm.checkFrames("another process's memory must not be merged", PAGES, stranger);

    await worker.must('prctl', PR_SET_MEMORY_MERGE, 0, 0, 0, 0);
    check.equal('the process must report the withdrawal', await offered(), 0n);
    await ksm.checkFrames('a withdrawal must unmerge all at once', 2n * PAGES, old, later);
    const last = await ksm.plain(PAGES, alike('d'), worker);
    await ksm.scan();
    await ksm.checkFrames('after a withdrawal nothing must be merged', 3n * PAGES, old, later, last);
    await checkIntact(context, 'the data must be intact', [old, alike('a')], [later, alike('b')]);

    if (!machine.atLeast('6.7')) return;
    await machine.batch([worker.must('prctl', PR_SET_MEMORY_MERGE, 1, 0, 0, 0), worker.exec()]);
    const fresh = await ksm.plain(PAGES, alike('e'), worker);
    await ksm.scan();
    await ksm.checkFrames("a new program's memory must be merged", 1n, fresh);
  },
});
