import { defineTest } from '../../lib/index.ts';
import { min } from '../support/numbers.ts';
import { alike } from '../support/pattern.ts';
import { inChild } from '../support/regions.ts';
import { Ksm, NEEDS_KSM } from './support/scene.ts';

const ROUNDS_PER_REQUEST = 50n;
const PAGES = 8n;

export default defineTest({
  name: 'ksm05',
  doc: `The scanner survives processes that end just as it turns to them (CVE-2011-2183).

    One short-lived process after another is the only one with mergeable memory, while the scanner does not rest.
    Each must get its SIGSEGV for a null pointer, and end. Afterwards the scanner must still merge pages.`,
  options: { rounds: { flag: 'r', doc: 'How many processes come and go.', default: 200n, min: 1n } },
  needs: NEEDS_KSM,
  typicalSeconds: 1,

  async run(context) {
    const { machine, check, options } = context;
    const ksm = await Ksm.take(context, { sleep_millisecs: 0 });
    const { worker, address, bytes } = await ksm.plain(1n, alike('a'));
    const before = await ksm.get('full_scans');
    await ksm.set({ run: 1 });
    const answers = new Set<string>();
    for (let left = options.rounds; left > 0n; left -= ROUNDS_PER_REQUEST) {
      const lives = Array.from({ length: Number(min(left, ROUNDS_PER_REQUEST)) }, () =>
        inChild(
          machine,
          worker,
          machine.batch([worker.call('madvise', address, bytes, 'MADV_MERGEABLE'), worker.touch(0, 1)]),
        ),
      );
      for (const outcomes of await machine.batch(lives))
        answers.add(outcomes.map(({ error }) => error ?? 'done').join(', '));
    }
    check.equal(
      'each process must have its advice taken, and its null pointer refused',
      [...answers],
      ['done, EFAULT'],
      {
        'scans meanwhile': (await ksm.get('full_scans')) - before,
      },
    );

    await ksm.set({ run: 0, sleep_millisecs: 1 });
    await ksm.mergeable(PAGES, alike('b'), worker);
    await ksm.scan();
    await ksm.checkCounts('the scanner must still merge, and have forgotten those that ended', {
      shared: 1n,
      sharing: PAGES - 1n,
    });
  },
});
