import t from 'tap';
import { effectOf, fragmentationScore, fragmentPages } from '../../testcases/caches/support/fragments.ts';
import { frameOf, isSwapped } from '../../testcases/caches/support/pagemap.ts';
import {
  availablePages,
  bytesThreshold,
  nodeAvailablePages,
  parseVmstat,
  ratioThreshold,
  realTimeThreshold,
  reservedPages,
} from '../../testcases/caches/support/thresholds.ts';
import { parseZones } from '../../testcases/support/zones.ts';

const zone = (name, high, managed, protection, boost) =>
  `Node 0, zone ${name}\n  pages free     9\n${boost === undefined ? '' : `        boost    ${boost}\n`}` +
  `        min      1\n        low      2\n        high     ${high}\n        managed  ${managed}\n` +
  `        protection: (${protection})\n  pagesets\n    cpu: 0\n              high:     7777\n`;

t.test('the reserve is the high watermark and the largest protection, up to the size of the zone', async (t) => {
  const zoneinfo = (boost) =>
    zone('DMA', 30, 3840, '0, 2000, 8000', boost && 0) +
    zone('DMA32', 1500, 500_000, '0, 0, 6000', boost) +
    zone('Movable', 32, 0, '0, 0, 0', boost && 0);
  t.same(reservedPages(zoneinfo(undefined), false), { least: 11_340n, most: 11_340n });
  t.same(reservedPages(zoneinfo(512), true), { least: 10_828n, most: 11_340n }, 'with a boost');
  t.same(reservedPages(zoneinfo(undefined), true), { least: 9778n, most: 11_340n }, 'with a boost that may be hidden');
});

t.test('available memory', async (t) => {
  t.same(availablePages(1000n, 50n, { least: 100n, most: 200n }), { least: 851n, most: 951n });
  t.same(availablePages(10n, 50n, { least: 100n, most: 100n }), { least: 51n, most: 51n }, 'less free than reserved');
});

t.test('thresholds at each page size', async (t) => {
  const million = { least: 1_000_000n, most: 1_000_000n };
  t.same(ratioThreshold(1n, million, 4096n), { least: 9765n, most: 10_000n });
  t.same(ratioThreshold(1n, million, 16_384n), { least: 9948n, most: 10_000n });
  t.same(ratioThreshold(1n, million, 65_536n), { least: 9994n, most: 10_000n });
  const vast = { least: 2n ** 60n + 1n, most: 2n ** 60n + 1n };
  t.strictSame(ratioThreshold(100n, vast, 4096n), vast);
  for (const page of [4096n, 16_384n, 65_536n]) {
    const amounts = [1n, 2n * page, 2n * page + 1n, 2n ** 54n * page + 1n];
    t.strictSame(
      amounts.map((bytes) => bytesThreshold(bytes, page)),
      [1n, 2n, 3n, 2n ** 54n + 1n],
    );
  }
});

t.test('vmstat items are matched whole', async (t) => {
  const vmstat = parseVmstat('nr_dirty_threshold 9\nnr_dirty 0\n');
  t.equal(vmstat('nr_dirty'), 0n);
  t.throws(() => vmstat('nr_written'), /has no item "nr_written"/);
});

t.test('pagemap entries', async (t) => {
  const [present, swapped] = [BigInt.asIntN(64, (1n << 63n) | (1n << 56n) | 1234n), (1n << 62n) | 99n];
  t.same([present, swapped, 0n].map(frameOf), [1234n, 0n, 0n]);
  t.same([present, swapped, 0n].map(isSwapped), [false, true, false]);
});

t.test('the effect of compaction', async (t) => {
  const buddyinfo = 'Node 0, zone    DMA32   1 1 0 0 0 1 9 9 \nNode 1, zone   Normal   0 0 2 0 0 0 9 9 \n';
  t.equal(fragmentPages(buddyinfo), 43n);
  const before = { frames: [512n, 0n, 1024n, 9000n, 9001n], fragments: 100n };
  const after = { frames: [9002n, 0n, 9003n, 9000n, 0n], fragments: 30n };
  t.same(effectOf(before, after, 4096n), { moved: 2n, blocks: [3, 1], joined: 70n });
  t.equal(effectOf(before, after, 4096n, new Set([512n, 9000n])).moved, 1n);
  t.same(effectOf(before, after, 65_536n).blocks, [2, 1]);
});

t.test("a node's available memory", async (t) => {
  const [full, roomy] = parseZones(zone('DMA', 30, 3840, '0, 100', 0) + zone('DMA32', 50, 9000, '0, 0', 0));
  t.equal(nodeAvailablePages([full!, { ...roomy!, free: 1000n, cache: 7n }]), 836n, 'reserves are taken from the sum');
  t.equal(nodeAvailablePages([{ ...full!, cache: 7n }]), 7n, 'less free than reserved');
});

t.test("a real-time task's thresholds", async (t) => {
  t.same([realTimeThreshold(6400n, 6400n), realTimeThreshold(103n, 6431n)], [8200n, 328n]);
});

t.test('the fragmentation score', async (t) => {
  const buddyinfo =
    'Node 0, zone      DMA   0 0 0 4 \nNode 0, zone    DMA32   8 4 2 1 \nNode 1, zone    DMA32   9 0 0 0 \n';
  const zone = (node: number, name: string, managed: bigint) => ({ node, name, managed });
  t.equal(fragmentationScore(buddyinfo, [zone(0, 'DMA32', 300n)], 8n), 75n);
  t.equal(
    fragmentationScore(buddyinfo, [zone(0, 'DMA', 100n), zone(0, 'DMA32', 300n), zone(0, 'Normal', 0n)], 8n),
    56n,
  );
  t.equal(fragmentationScore(buddyinfo, [zone(1, 'DMA32', 300n)], 8n), 100n);
});
