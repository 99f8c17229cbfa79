// Builds and takes apart Ethernet frames of ARP, IPv4, IPv6, ICMP and UDP.
import { addressBytes, addressText, be16, be32, familyOf } from './addresses.ts';

const ICMP = 1;
export const TCP = 6;
export const UDP = 17;
const ICMPV6 = 58;
const FRAGMENT_HEADER = 44;
const ETHER_TYPES = { 4: 0x0800, 6: 0x86dd, arp: 0x0806 } as const;

/** Every link has the first address, and every host that a test plays the second. */
export const MACS = { own: '020000000001', peer: '020000000002', broadcast: 'ffffffffffff' } as const;
export const macBytes = (mac: string): Buffer => Buffer.from(mac, 'hex');

export const ICMP_TYPES = {
  4: { echo: 8, reply: 0, unreachable: 3, redirect: 5, expired: 11 },
  6: { echo: 128, reply: 129, unreachable: 1, redirect: 137, expired: 3 },
} as const;

export interface Packet {
  from: string;
  to: string;
  protocol: number;
  body: Buffer;
  ttl?: number;
  tos?: number;
  /** For IPv4, in whole words. */
  options?: Buffer;
  fragment?: { id: number; offset: number; more: boolean };
  /** Where the frame goes, if not to the link's own address. */
  mac?: string;
}

export type Ends = Omit<Packet, 'protocol' | 'body'>;

export interface Arp {
  operation: 'request' | 'reply';
  from: string;
  to: string;
  senderMac?: string;
  mac?: string;
}

/** What the kernel sent. `body` may be cut short, and `bodyBytes` is its true length. */
export interface SeenPacket extends Packet {
  ttl: number;
  tos: number;
  bodyBytes: number;
  dontFragment: boolean;
  flowLabel: number;
}

export interface Traffic {
  packets: SeenPacket[];
  arps: Arp[];
}

/** The Internet checksum of RFC 1071. */
export function checksum(bytes: Buffer): number {
  const sum = bytes.reduce((total, byte, at) => total + (at % 2 ? byte : byte << 8), 0);
  return sum === 0 ? 0xffff : (0xffff - (sum % 0xffff)) % 0xffff;
}

/** A packet whose body gets its checksum at this offset. */
export function sealed(ends: Ends, protocol: number, offset: number, parts: Buffer[]): Packet {
  const body = Buffer.concat(parts);
  const pseudo = protocol === ICMP ? [] : [addressBytes(ends.from), addressBytes(ends.to), be16(protocol, body.length)];
  body.writeUInt16BE(checksum(Buffer.concat([...pseudo, body])) || 0xffff, offset);
  return { ...ends, protocol, body };
}

/** `rest` is all after the checksum. */
export function icmp(ends: Ends, type: number, code: number, ...rest: Buffer[]): Packet {
  return sealed(ends, familyOf(ends.to) === 4 ? ICMP : ICMPV6, 2, [Buffer.of(type, code, 0, 0), ...rest]);
}

export function ping(ends: Ends, dataBytes = 8): Packet {
  return icmp(ends, ICMP_TYPES[familyOf(ends.to)].echo, 0, be16(1, 1), Buffer.alloc(dataBytes, 'a'));
}

export function udp(ends: Ends, port: number, dataBytes = 8): Packet {
  return sealed(ends, UDP, 6, [be16(port, port, 8 + dataBytes, 0), Buffer.alloc(dataBytes, 'a')]);
}

export function halves(packet: Packet, id: number): [Packet, Packet] {
  const cut = (packet.body.length >> 4) << 3;
  return [
    { ...packet, body: packet.body.subarray(0, cut), fragment: { id, offset: 0, more: true } },
    { ...packet, body: packet.body.subarray(cut), fragment: { id, offset: cut, more: false } },
  ];
}

function ipv4({ from, to, protocol, body, ttl = 64, tos = 0, options = Buffer.of(), fragment }: Packet): Buffer {
  const place = fragment ? (fragment.offset >> 3) | (fragment.more ? 0x2000 : 0) : 0;
  const header = Buffer.concat([
    Buffer.of(0x45 + options.length / 4, tos),
    be16(20 + options.length + body.length, fragment?.id ?? 0, place, (ttl << 8) | protocol, 0),
    addressBytes(from),
    addressBytes(to),
    options,
  ]);
  header.writeUInt16BE(checksum(header), 10);
  return Buffer.concat([header, body]);
}

function ipv6({ from, to, protocol, body, ttl = 64, tos = 0, fragment }: Packet): Buffer {
  const extension = fragment ? [be16(protocol << 8, fragment.offset | Number(fragment.more)), be32(fragment.id)] : [];
  const payload = Buffer.concat([...extension, body]);
  const fixed = [
    be32((6 << 28) | (tos << 20)),
    be16(payload.length),
    Buffer.of(fragment ? FRAGMENT_HEADER : protocol, ttl),
  ];
  return Buffer.concat([...fixed, addressBytes(from), addressBytes(to), payload]);
}

export const ipBytes = (packet: Packet): Buffer => (familyOf(packet.to) === 4 ? ipv4(packet) : ipv6(packet));

function arpBytes({ operation, from, to, senderMac = MACS.peer }: Arp): Buffer {
  const header = be16(1, ETHER_TYPES[4], 0x0604, operation === 'request' ? 1 : 2);
  return Buffer.concat([header, macBytes(senderMac), addressBytes(from), Buffer.alloc(6), addressBytes(to)]);
}

export function frameOf(content: Packet | Arp): Buffer {
  const isArp = 'operation' in content;
  const type = ETHER_TYPES[isArp ? 'arp' : familyOf(content.to)];
  const header = [macBytes(content.mac ?? MACS.own), macBytes(MACS.peer), be16(type)];
  return Buffer.concat([...header, isArp ? arpBytes(content) : ipBytes(content)]);
}

export function parseFrames(frames: readonly Buffer[]): Traffic {
  const traffic: Traffic = { packets: [], arps: [] };
  for (const frame of frames) {
    const [mac, type, data] = [frame.toString('hex', 0, 6), frame.readUInt16BE(12), frame.subarray(14)];
    const addressAt = (at: number, bytes: number): string => addressText(data.subarray(at, at + bytes));
    if (type === ETHER_TYPES.arp) {
      const operation = data.readUInt16BE(6) === 1 ? 'request' : 'reply';
      traffic.arps.push({ operation, from: addressAt(14, 4), to: addressAt(24, 4), mac });
    } else if (type === ETHER_TYPES[4]) {
      const [start, end] = [(data[0]! & 15) * 4, data.readUInt16BE(2)];
      traffic.packets.push({
        ...{ mac, from: addressAt(12, 4), to: addressAt(16, 4), protocol: data[9]!, ttl: data[8]!, tos: data[1]! },
        ...{ body: data.subarray(start, end), bodyBytes: end - start, dontFragment: !!(data[6]! & 0x40), flowLabel: 0 },
      });
    } else if (type === ETHER_TYPES[6]) {
      const [first, bodyBytes] = [data.readUInt32BE(0), data.readUInt16BE(4)];
      traffic.packets.push({
        ...{ mac, from: addressAt(8, 16), to: addressAt(24, 16), protocol: data[6]!, ttl: data[7]! },
        ...{ tos: (first >> 20) & 0xff, flowLabel: first & 0xfffff, dontFragment: true },
        ...{ body: data.subarray(40, 40 + bodyBytes), bodyBytes },
      });
    }
  }
  return traffic;
}

/** The ICMP messages of one type, by its number or by the name that it has in both families. */
export function messages({ packets }: Traffic, type: number | keyof (typeof ICMP_TYPES)[4]): SeenPacket[] {
  return packets.filter(
    ({ protocol, body, to }) =>
      [ICMP, ICMPV6].includes(protocol) &&
      body[0] === (typeof type === 'number' ? type : ICMP_TYPES[familyOf(to)][type]),
  );
}
