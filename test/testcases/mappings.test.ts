import t from 'tap';
import { countMappings } from '../../testcases/mappings/support/proc-maps.ts';
import { spreadBits, stuckBits } from '../../testcases/mappings/support/randomness.ts';

t.test('the gate page is not counted', async (t) => {
  const maps = [
    '00400000-00401000 r--p 00000000 00:02 10                                 /tmp/[vsyscall]',
    '7f0000000000-7f0000001000 ---p 00000000 00:00 0 ',
    '7ffd3c5f0000-7ffd3c5f2000 r-xp 00000000 00:00 0                          [vdso]',
    'ffffffffff600000-ffffffffff601000 --xp 00000000 00:00 0                  [vsyscall]',
  ];
  t.equal(countMappings(`${maps.join('\n')}\n`), 3n);
  t.equal(countMappings(''), 0n);
});

t.test('randomness, at each page size and beyond 2^53', async (t) => {
  for (const page of [4096n, 16384n, 65536n]) {
    const at = (...pages: bigint[]) => pages.map((number) => 2n ** 56n + number * page);
    t.equal(spreadBits(at(5n, 5n), page), 0);
    t.equal(spreadBits(at(255n, 7n, 0n), page), 8);
    t.equal(spreadBits(at(256n, 7n, 0n), page), 9);
    t.same(stuckBits(at(0b0001n, 0b0011n, 0b1001n), page, 4), [0, 2]);
  }
});
