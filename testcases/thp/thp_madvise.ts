import { defineTest } from '../../lib/index.ts';
import { fill } from '../support/pattern.ts';
import { checkIntact, inChild, unmap } from '../support/regions.ts';
import { DATA, smallPages } from './support/khugepaged.ts';
import { MODES } from './support/rules.ts';
import { NEEDS_THP, type Scene, THP, Thp } from './support/scene.ts';

/** By number, as older headers lack it. */
const MADV_COLLAPSE = 25;
/** EAGAIN asks for another try: a page was busy. */
const MOST_TRIES = 100;

const CASES = [
  { mode: 'madvise', first: 'MADV_NOHUGEPAGE', last: 'MADV_HUGEPAGE' },
  { mode: 'always', first: 'MADV_HUGEPAGE', last: 'MADV_NOHUGEPAGE' },
] as const;

async function checkCollapse(scene: Scene, thp: Thp): Promise<void> {
  const { machine, check } = scene;
  const worker = await thp.worker();
  for (const mode of MODES) {
    for (const advice of ['no advice', 'MADV_NOHUGEPAGE'] as const) {
      await thp.set({ enabled: 'never' });
      const region = await smallPages(scene, thp, worker);
      await machine.batch([fill(region, DATA), thp.advise(region, advice)]);
      await thp.set({ enabled: mode });
      let error: string | undefined = 'EAGAIN';
      for (let tries = 0; error === 'EAGAIN' && tries < MOST_TRIES; tries++)
        ({ error } = await worker.call('madvise', region.address, region.bytes, MADV_COLLAPSE));
      const [subject, expected] = [`under ${mode}, MADV_COLLAPSE on memory with ${advice}`, advice === 'no advice'];
      if (error === 'ENOMEM' || error === 'EAGAIN')
        check.skip(`${subject} must be judged`, `could not measure: ${error}`);
      else {
        check.equal(`${subject} must be ${expected ? 'taken' : 'refused'}`, error, expected ? undefined : 'EINVAL');
        thp.checkHuge(subject, (await thp.mapped(region)) > 0n, expected);
      }
      await checkIntact(scene, `${subject} must keep the data`, [region, DATA]);
      await unmap(region);
    }
  }
}

export default defineTest({
  name: 'thp_madvise',
  doc: `The last advice on huge pages holds, for exactly the memory that it names, and for a forked child too.

    MADV_NOHUGEPAGE splits no page. From Linux 6.1, MADV_COLLAPSE makes a huge page at once in every mode, unless the
    memory has MADV_NOHUGEPAGE. See madvise(2).`,
  needs: NEEDS_THP,
  covers: [`${THP}.enabled`],

  async run(context) {
    const { machine, check } = context;
    const thp = await Thp.take(context);
    for (const { mode, first, last } of CASES) {
      await thp.set({ enabled: mode });
      const [worker, wanted] = [await thp.worker(), last === 'MADV_HUGEPAGE'];
      const region = await thp.map(worker, 3n * thp.bytes, first);
      const middle = thp.range(region, 1n);
      await thp.advise(middle, last);
      const inherited = inChild(
        machine,
        worker,
        machine.batch([worker.touch(middle.address, 1), thp.isFilled(middle)]),
      );
      thp.checkHuge(`a forked child's memory with ${last}`, (await thp.supplied(inherited))[0][1], wanted);
      thp.checkHuge(`memory with ${last} after ${first}`, (await thp.fault(middle)).isHuge, wanted);
      thp.checkHuge(`the range below ${last}`, (await thp.fault(thp.range(region, 0n))).isHuge, !wanted);
      thp.checkHuge(`the range above ${last}`, (await thp.fault(thp.range(region, 2n))).isHuge, !wanted);
      const [before, , after] = await machine.batch([
        thp.mapped(region),
        thp.advise(region, 'MADV_NOHUGEPAGE'),
        thp.mapped(region),
      ]);
      check.equal(`under ${mode}, MADV_NOHUGEPAGE must leave the huge pages that are in use`, after, before);
      await worker.stop();
    }
    if (machine.atLeast('6.1')) await checkCollapse(context, thp);
  },
});
