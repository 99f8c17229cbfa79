import t from 'tap';
import { findTunable } from '../../lib/catalogue/index.ts';
import { shippedTestcases } from '../../testcases/index.ts';
import { addressBytes, addressText, hostIn, socketAddress } from '../../testcases/net/support/addresses.ts';
import { Netlink } from '../../testcases/net/support/netlink.ts';
import { otherValues } from '../../testcases/net/support/other-values.ts';
import {
  checksum,
  frameOf,
  halves,
  ipBytes,
  messages,
  parseFrames,
  ping,
  udp,
} from '../../testcases/net/support/packets.ts';
import { checkName, combined, isFor } from '../../testcases/net/support/rules.ts';
import { parseSegment, tcp } from '../../testcases/net/support/segments.ts';

const hex = (words: string) => Buffer.from(words.replaceAll(' ', ''), 'hex');
const little = { ints: (...values) => Buffer.from(Int32Array.from(values, Number).buffer) };
const big = { ints: (...values) => little.ints(...values).swap32() };
const ends = { 4: { from: '192.0.2.10', to: '192.0.2.1' }, 6: { from: '2001:db8:a::10', to: '2001:db8:a::1' } };

t.test('addresses', async (t) => {
  t.same(addressBytes('192.0.2.1'), hex('c0000201'));
  t.same(addressBytes('::1'), hex('0000 0000 0000 0000 0000 0000 0000 0001'));
  for (const address of ['::', 'ff02::1:ff00:1', hostIn(6, 'near', 0), hostIn(6, 'far', 10), hostIn(4, 'beyond', 255)])
    t.equal(addressText(addressBytes(address)), address);
  t.same(socketAddress(little, '192.0.2.1', 5000), hex('0200 1388 c0000201 00000000 00000000'));
  t.same(socketAddress(big, '::1', 80), hex('000a 0050 00000000 00000000 00000000 00000000 00000001 00000000'));
});

t.test('the checksum', async (t) => {
  t.equal(checksum(hex('0001 f203 f4f5 f6f7')), 0x220d, 'the example of RFC 1071');
  t.equal(checksum(hex('01')), 0xfeff, 'an odd length');
  t.equal(checksum(hex('0000')), 0xffff);
  t.equal(checksum(hex('ffff')), 0);
  t.equal(
    checksum(ipBytes(ping({ ...ends[4], options: hex('01010100') })).subarray(0, 24)),
    0,
    'a header with options',
  );
  const pseudo = Buffer.concat([addressBytes(ends[6].from), addressBytes(ends[6].to), hex('0000 0011 0000 0011')]);
  t.equal(checksum(Buffer.concat([pseudo, udp(ends[6], 7, 9).body])), 0, 'UDP over IPv6');
});

for (const family of [4, 6] as const) {
  t.test(`frames of IPv${family}`, async (t) => {
    const frame = frameOf(ping({ ...ends[family], ttl: 9, tos: 40 }, 500));
    const traffic = parseFrames([frame.subarray(0, 128)]);
    t.match(messages(traffic, 'echo'), [{ ...ends[family], ttl: 9, tos: 40, bodyBytes: 508 }], 'even when cut short');
    t.same(messages(traffic, 'reply'), []);

    const options = { mss: hex('03e8'), scale: hex('07'), sackPermitted: hex('') };
    const segment = {
      fromPort: 1,
      toPort: 65_535,
      seq: 2 ** 32 - 1,
      ack: 5,
      flags: 'SEC',
      window: 9,
      urgent: 3,
      dataBytes: 11,
    };
    const seen = parseSegment(parseFrames([frameOf(tcp(ends[family], { ...segment, options }))]).packets[0]!);
    t.hasStrict(seen, segment);
    t.strictSame(seen.options, options);
  });
}

t.test('ARP and fragments', async (t) => {
  const request = { operation: 'request', ...ends[4], mac: 'ffffffffffff' } as const;
  t.same(parseFrames([frameOf(request)]), { packets: [], arps: [request] });
  const [first, second] = halves(ping(ends[4], 34), 7).map(ipBytes);
  t.same([first!.subarray(2, 8), second!.subarray(2, 8)], [hex('0024 0007 2000'), hex('002e 0007 0002')]);
});

t.test('netlink in both byte orders', async (t) => {
  const body = (index: string, attribute: string) => `00000000 00000000 02180000 ${index} ${attribute} c0000201`;
  t.same(new Netlink(little).address(3, '192.0.2.1', 24), hex(`20000000 1400 0505 ${body('03000000', '0800 0200')}`));
  t.same(new Netlink(big).address(3, '192.0.2.1', 24), hex(`00000020 0014 0505 ${body('00000003', '0008 0002')}`));
  for (const netlink of [little, big].map((order) => new Netlink(order))) {
    const route = netlink.route({ to: '203.0.113.1', bits: 32, link: 2, gateway: '192.0.2.2' });
    t.same(netlink.find(route, 28, 5), hex('c0000202'));
    t.equal(netlink.find(route, 28, 8), undefined);
    t.equal(netlink.getLink('near').length % 4, 0, 'an attribute is padded');
  }
});

t.test('how `all` and a link combine', async (t) => {
  const table = (name: string, outcomes) =>
    combined(name, outcomes)
      .rows.map(([settings, expected]) => `${Object.values(settings).join('')}${expected}`)
      .join(' ');
  const switched = { 0: 'n', 1: 'y' };
  t.equal(table('net.ipv4.conf.*.proxy_arp', switched), '00n 01y 10y 11y');
  t.equal(table('net.ipv4.conf.*.accept_source_route', switched), '00n 01n 10n 11y');
  t.equal(table('net.ipv6.conf.*.accept_ra', { ...switched, 2: 'z' }), '00n 01y 10n 11y 02z');
  t.equal(table('net.ipv4.conf.*.rp_filter', { ...switched, 2: 'z' }), '00n 01y 10y 11y 02z 21z 12z');
});

t.test('rules', async (t) => {
  const rule = { tunable: 'net.ipv4.conf.*.rp_filter', must: 'filter', rows: [], probe: async () => 0 };
  t.equal(checkName(rule, [2, 0]), 'net.ipv4.conf.*.rp_filter must filter, with near.rp_filter=2');
  t.same([isFor(rule, 4), isFor(rule, 6), isFor({ ...rule, bothFamilies: true }, 6)], [true, false, true]);

  const covered = new Set(
    shippedTestcases.flatMap(({ covers = [] }) => covers).filter((name) => name.startsWith('net.')),
  );
  t.ok(covered.size >= 60, `${covered.size} tunables have a behaviour test`);
  t.same(
    [...covered].filter((name) => !findTunable(name)),
    [],
    'and each has an entry',
  );
});

t.test('other values', async (t) => {
  t.same(otherValues('-1'), ['0', '-2', '99']);
  t.equal(otherValues('32768\t60999')[0], '32768\t61000');
  t.equal(otherValues('0-1,3-127')[0], '0-1,3-128');
  t.same([otherValues(''), otherValues('cubic'), otherValues('reno')], [['1'], ['reno'], []]);
});
