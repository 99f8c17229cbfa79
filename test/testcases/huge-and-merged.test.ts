import t from 'tap';
import { cappedSharing } from '../../testcases/ksm/support/sharing.ts';
import { eventsBetween } from '../../testcases/support/events.ts';
import { describeNodes } from '../../testcases/support/mempolicy.ts';
import { parseSmaps } from '../../testcases/support/regions.ts';
import {
  ADVICE,
  anonymousIsHuge,
  DEFRAG_MODES,
  effortOf,
  MODES,
  sharedIsHuge,
} from '../../testcases/thp/support/rules.ts';

t.test('equal pages under a cap', async (t) => {
  t.same(cappedSharing(5n, 5n), { shared: 1n, sharing: 4n, unshared: 0n, chains: 0n, dups: 0n }, 'at the cap');
  t.same(
    cappedSharing(6n, 5n),
    { shared: 1n, sharing: 4n, unshared: 1n, chains: 0n, dups: 0n },
    'one more has no partner',
  );
  t.same(
    cappedSharing(7n, 5n),
    { shared: 2n, sharing: 5n, unshared: 0n, chains: 1n, dups: 2n },
    'two more start a chain',
  );
  t.same(
    cappedSharing(7n, 2n),
    { shared: 3n, sharing: 3n, unshared: 1n, chains: 1n, dups: 3n },
    'the least cap makes pairs',
  );
});

t.test('who gets a huge page', async (t) => {
  t.same(
    MODES.map((mode) => ADVICE.filter((advice) => anonymousIsHuge(mode, advice))),
    [['no advice', 'MADV_HUGEPAGE'], ['MADV_HUGEPAGE'], []],
    'private memory',
  );
  const modes = ['always', 'within_size', 'advise', 'never', 'deny', 'force'] as const;
  const huge = (advice: (typeof ADVICE)[number], isWithin: boolean): string =>
    modes.filter((mode) => sharedIsHuge(mode, advice, isWithin)).join(' ');
  t.equal(huge('no advice', true), 'always within_size force');
  t.equal(huge('no advice', false), 'always force');
  t.equal(huge('MADV_HUGEPAGE', false), 'always within_size advise force');
  t.equal(huge('MADV_NOHUGEPAGE', true), '');
});

t.test('the effort for a huge page', async (t) => {
  const verbs = (mode: (typeof DEFRAG_MODES)[number]): string[] =>
    (['no advice', 'MADV_HUGEPAGE'] as const).map((advice) => effortOf(mode, advice).split(' ')[0]!);
  t.same(Object.fromEntries(DEFRAG_MODES.map((mode) => [mode, verbs(mode)])), {
    always: ['stall', 'stall'],
    defer: ['leave', 'leave'],
    'defer+madvise': ['leave', 'stall'],
    madvise: ['do', 'stall'],
    never: ['do', 'do'],
  });
});

t.test('readings', async (t) => {
  const mapping = (start: string, rss: number): string =>
    `${start}-ffff rw-p 00000000 00:00 0\nRss:      ${rss} kB\nTHPeligible:    1\nVmFlags: rd wr\n`;
  const smaps = mapping('1000', 4) + mapping('2000', 8) + mapping('a000', 16) + mapping('b000', 32);
  t.same(
    parseSmaps(smaps, { address: 0x2000n, bytes: 0x9000n }),
    { Rss: 24n * 1024n, THPeligible: 2n },
    'smaps of a region',
  );
  t.same(
    eventsBetween(
      new Map([['a', 2n]]),
      new Map([
        ['a', 5n],
        ['b', 1n],
      ]),
    ),
    { a: 3n, b: 1n },
  );
  t.equal(describeNodes([1, -2, 0, 1]), '1 not in RAM, 1 on node 0, 2 on node 1');
});
