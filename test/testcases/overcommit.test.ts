import fc from 'fast-check';
import t from 'tap';
import {
  batchBytes,
  commitLimitBytes,
  defaultReserveKbytes,
  marginBytes,
  ratioFor,
  userReserveBytes,
} from '../../testcases/overcommit/support/accounting.ts';
import { weigh } from '../../testcases/overcommit/support/evidence.ts';

const [KiB, MiB, GiB] = [2n ** 10n, 2n ** 20n, 2n ** 30n];
const PAGE_SIZES = [4n * KiB, 16n * KiB, 64n * KiB];
const memory = (figures) => ({ pageBytes: 4n * KiB, ramBytes: GiB, hugetlbBytes: 0n, swapBytes: 0n, ...figures });
const cpus = (onlineCpus, presentCpus = onlineCpus) => ({ onlineCpus, presentCpus });

t.test('CommitLimit', async (t) => {
  const byPage = (ratio, kbytes?) =>
    PAGE_SIZES.map((pageBytes) => commitLimitBytes(memory({ pageBytes }), ratio, kbytes) / KiB);
  t.strictSame(byPage(33n), [346_028n, 346_016n, 345_984n], 'the ratio rounds down to pages');
  t.strictSame(byPage(33n, 100_030n), [100_028n, 100_016n, 99_968n], 'so does the amount, which replaces it');

  const full = memory({ hugetlbBytes: 256n * MiB, swapBytes: 100n * MiB });
  t.equal(commitLimitBytes(full, 0n), 100n * MiB);
  t.equal(commitLimitBytes(full, 200n), 1636n * MiB, 'the ratio scales RAM outside the pool, and not swap');
  t.equal(commitLimitBytes(full, 0n, 1024n), 101n * MiB, 'the pool takes nothing off an amount');
  t.equal(commitLimitBytes(memory({ ramBytes: 100n * GiB }), 2n ** 31n - 1n), 2n ** 61n - GiB, 'exact beyond 2^53');
});

t.test('ratioFor gives the least ratio that reaches a limit', async (t) => {
  const pages = (min) => fc.bigInt(min, 2n ** 44n);
  const isLeast = fc.property(
    fc.constantFrom(...PAGE_SIZES),
    pages(1n),
    pages(0n),
    pages(0n),
    fc.bigInt(0n, 2n ** 62n),
    (pageBytes, usable, pool, swap, limit) => {
      const machine = {
        pageBytes,
        ramBytes: (usable + pool) * pageBytes,
        hugetlbBytes: pool * pageBytes,
        swapBytes: swap * pageBytes,
      };
      const ratio = ratioFor(machine, limit);
      return (
        commitLimitBytes(machine, ratio) >= limit && (ratio === 0n || commitLimitBytes(machine, ratio - 1n) < limit)
      );
    },
  );
  t.doesNotThrow(() => fc.assert(isLeast, { seed: 1, numRuns: 1000 }));
});

t.test('the batch and the margin', async (t) => {
  t.strictSame(
    ([0, 1, 2] as const).map((mode) => batchBytes(memory({}), cpus(2), mode)),
    [128n * MiB, 128n * MiB, 2n * MiB],
  );
  t.strictSame(
    PAGE_SIZES.map((pageBytes) => batchBytes(memory({ pageBytes }), cpus(16), 2)),
    [256n * KiB, 512n * KiB, 2n * MiB],
    'at least 32 pages',
  );
  t.equal(batchBytes(memory({}), cpus(256), 2), 2n * MiB, 'at least two pages for each CPU');
  t.equal(batchBytes(memory({ ramBytes: 2n ** 56n }), cpus(1), 0), (2n ** 31n - 1n) * 4n * KiB, 'an int holds it');
  t.equal(marginBytes(memory({}), cpus(2, 8)), MiB, 'present CPUs size the batch, and online ones hold one each');
});

t.test('the user reserve', async (t) => {
  t.strictSame(
    PAGE_SIZES.map((pageBytes) => userReserveBytes(pageBytes, 3000n * KiB, GiB) / KiB),
    [92n, 80n, 64n],
  );
  t.equal(userReserveBytes(4n * KiB, 8n * GiB, 128n * MiB + KiB), 128n * MiB);
  t.equal(userReserveBytes(4n * KiB, 8n * GiB, 0n), 0n);
  t.equal(userReserveBytes(4n * KiB, 2n ** 60n + 128n * KiB, 2n ** 63n), 2n ** 55n + 4n * KiB);
});

t.test('the default reserves', async (t) => {
  t.strictSame(defaultReserveKbytes(memory({}), 8192n), [8192n, 8192n]);
  t.strictSame(defaultReserveKbytes(memory({}), 131_072n), [23_552n, 32_768n]);
  t.strictSame(defaultReserveKbytes(memory({ hugetlbBytes: GiB }), 131_072n), [0n, 32_768n]);
});

t.test('weighing trials', async (t) => {
  /** `.` is a right trial, `?` a disturbed one, and a digit is a wrong figure. Gives the finding and the trials used. */
  function finding(trials, isAlone) {
    const all = [...trials].map((mark) => ({
      right: mark === '.',
      disturbed: mark === '?',
      seen: BigInt(Number(mark) || 0),
    }));
    const used = all.findIndex((_, at) => weigh(all.slice(0, at + 1), isAlone)) + 1;
    return `${weigh(all.slice(0, used), isAlone)} after ${used}`;
  }
  for (const isAlone of [true, false]) {
    t.equal(finding('.111', isAlone), 'right after 1');
    t.equal(finding('??.1', isAlone), 'right after 3');
    t.equal(finding('????????????.', isAlone), 'unmeasured after 12');
    t.equal(finding('1???????????.', isAlone), 'unmeasured after 12', 'one wrong trial blames nobody');
  }
  t.equal(finding('1..2', true), 'wrong after 4', 'alone, a fault that comes and goes still fails');
  t.equal(finding('1...........', true), 'right after 12');
  t.equal(finding('1?1?11?11', false), 'wrong after 9', 'a leak fails on a busy machine too');
  t.equal(finding('121312131213', false), 'wrong after 11');
  t.equal(finding('123123123123', false), 'unmeasured after 12', 'figures that differ are the work of others');
  t.equal(finding('11111.', false), 'right after 6');
});
