import t from 'tap';
import { roomPages, sparePages } from '../../testcases/support/room.ts';
import { parseZones } from '../../testcases/support/zones.ts';
import { protectionOf, watermarksOf } from '../../testcases/watermarks/support/arithmetic.ts';
import { highOf, parsePagelists } from '../../testcases/watermarks/support/pagelists.ts';

const zone = (name: string, managed: bigint) => ({ name, managed });
const rule = { pageBytes: 4096n, minFreeKbytes: 2745n, scaleFactor: 10n, sparesMovable: false };

t.test('watermarks', async (t) => {
  const [dma, dma32] = [zone('DMA', 3840n), zone('DMA32', 116412n)];
  t.same(watermarksOf(dma, [dma, dma32], rule), { min: 21n, low: 26n, high: 31n }, 'as a 512 MB guest has them');
  t.same(watermarksOf(dma32, [dma, dma32], rule), { min: 664n, low: 830n, high: 996n });
  t.same(watermarksOf(dma32, [dma, dma32], { ...rule, scaleFactor: 1000n }), { min: 664n, low: 12305n, high: 23946n });
  t.equal(watermarksOf(dma32, [dma32], { ...rule, pageBytes: 16384n }).min, 171n);
  t.equal(watermarksOf(dma32, [dma32], { ...rule, pageBytes: 65536n }).min, 42n);

  const vast = zone('Normal', 2n ** 60n + 10000n);
  t.equal(watermarksOf(vast, [vast], { ...rule, scaleFactor: 1n }).low, 686n + 115292150460685n, 'beyond 2^53');
});

t.test('zones that take no share of the reserve', async (t) => {
  const [normal, movable] = [zone('Normal', 100000n), zone('Movable', 300000n)];
  const zones = [normal, movable];
  const sparing = { ...rule, minFreeKbytes: 4000n, sparesMovable: true };
  t.equal(watermarksOf(movable, zones, { ...sparing, sparesMovable: false }).min, 750n);
  t.equal(watermarksOf(normal, zones, sparing).min, 1000n);
  t.same(watermarksOf(movable, zones, sparing), { min: 128n, low: 878n, high: 1628n });
  const high = zone('HighMem', 1000n);
  t.equal(watermarksOf(high, [normal, high], rule).min, 32n);
});

t.test('protection', async (t) => {
  const node = [zone('DMA', 4000n), zone('DMA32', 512000n), zone('Normal', 2n ** 62n)];
  t.same(
    [0, 1, 2].map((upper) => protectionOf(node, 0, upper, 256n)),
    [0n, 2000n, 2000n + 2n ** 54n],
  );
  t.equal(protectionOf(node, 1, 0, 256n), 0n);
  t.equal(protectionOf(node, 0, 2, 0n), 0n);
});

t.test('/proc/zoneinfo', async (t) => {
  const marks = '  pages free     9\n        min      21\n        low      26\n        high     31\n';
  const cpu =
    '    cpu: 0\n              count: 5\n              high:  378\n              batch: 31\n  vm stats threshold: 18\n';
  const text = `Node 1, zone    DMA32\n${marks}        managed  3840\n        protection: (0, 454)\n${cpu}${cpu}`;
  const parsed = {
    node: 1,
    name: 'DMA32',
    min: 21n,
    low: 26n,
    high: 31n,
    managed: 3840n,
    free: 9n,
    freeCma: 0n,
    cache: 0n,
    listed: 10n,
    protection: [0n, 454n],
    slack: 98n,
  };
  t.same(parseZones(text + text), [parsed, parsed]);
  t.throws(() => parseZones(`Node 0, zone      DMA\n${marks}`), /gives no "managed" for zone DMA/);
});

t.test('room is counted zone by zone', async (t) => {
  const zones = [
    { free: 1000n, high: 100n, protection: [0n, 50n], freeCma: 300n, cache: 20n },
    { free: 10n, high: 500n, protection: [0n, 0n], freeCma: 0n, cache: 0n },
  ] as never;
  t.equal(sparePages(zones), 850n, 'a zone below its watermark takes nothing from the others');
  t.equal(roomPages(zones), 570n);
});

t.test("the CPUs' lists of free pages", async (t) => {
  const list = { zone: { managed: 100_000n, low: 900n }, batch: 31n };
  const fractions = [8n, 2n ** 31n - 1n, 0n];
  t.same(
    fractions.map((fraction) => highOf(list, fraction, 'shared', 2n)),
    [6250n, 124n, 450n],
  );
  t.same(
    fractions.map((fraction) => highOf(list, fraction, 'each', 2n)),
    [12_500n, 0n, 186n],
  );

  const marks = ['pages free', 'min', 'low', 'high', 'managed'].map((label) => `  ${label} 5\n`).join('');
  const pageset = (cpu: number) => `    cpu: ${cpu}\n      count: 1\n      high:  7${cpu}\n      batch: 3\n`;
  const lists = parsePagelists(`Node 0, zone DMA\n${marks}Node 1, zone Normal\n${marks}${pageset(0)}${pageset(2)}`);
  t.same(
    lists.map(({ zone, cpu, high, batch }) => [zone.name, cpu, high, batch]),
    [
      ['Normal', 0, 70n, 3n],
      ['Normal', 2, 72n, 3n],
    ],
  );
});
