// Builds and takes apart TCP segments.
import { be16, be32 } from './addresses.ts';
import { type Ends, type Packet, sealed, type SeenPacket, TCP } from './packets.ts';

/** From the lowest bit: FIN, SYN, RST, PSH, ACK, URG, ECE and CWR. */
const FLAGS = 'FSRPAUEC';

const KINDS = { mss: 2, scale: 3, sackPermitted: 4, sack: 5, timestamps: 8, fastOpen: 34 } as const;
const [END, PADDING] = [0, 1];

/** Each option's content, without its kind and length. */
export type TcpOptions = Partial<Record<keyof typeof KINDS, Buffer>>;

export interface Segment {
  fromPort: number;
  toPort: number;
  seq: number;
  ack: number;
  /** Letters of `FLAGS`, in that order. */
  flags: string;
  window: number;
  urgent: number;
  options: TcpOptions;
  dataBytes: number;
}

export type SeenSegment = Segment & Omit<SeenPacket, 'options'>;

const NAMES = Object.keys(KINDS) as (keyof typeof KINDS)[];

/** Its data is the alphabet, over and over. */
export function tcp(ends: Ends, segment: Segment): Packet {
  const { fromPort, toPort, seq, ack, flags, window, urgent, options, dataBytes } = segment;
  const listed = NAMES.flatMap((name) =>
    options[name] ? [KINDS[name], options[name].length + 2, ...options[name]] : [],
  );
  while (listed.length % 4) listed.push(PADDING);
  const bits = [...flags].reduce((sum, flag) => sum | (1 << FLAGS.indexOf(flag)), (5 + listed.length / 4) << 12);
  const header = [be16(fromPort, toPort), be32(seq, ack), be16(bits, window, 0, urgent), Buffer.from(listed)];
  return sealed(ends, TCP, 16, [...header, Buffer.alloc(dataBytes, 'abcdefghijklmnopqrstuvwxyz')]);
}

function parseOptions(bytes: Buffer): TcpOptions {
  const options: TcpOptions = {};
  for (let at = 0; at < bytes.length && bytes[at] !== END;) {
    const length = bytes[at] === PADDING ? 1 : Math.max(bytes[at + 1] ?? 0, 2);
    const name = NAMES.find((name) => KINDS[name] === bytes[at]);
    if (name) options[name] = bytes.subarray(at + 2, at + length);
    at += length;
  }
  return options;
}

export function parseSegment(packet: SeenPacket): SeenSegment {
  const { body, bodyBytes } = packet;
  const headerBytes = (body[12]! >> 4) * 4;
  return {
    ...packet,
    ...{
      fromPort: body.readUInt16BE(0),
      toPort: body.readUInt16BE(2),
      seq: body.readUInt32BE(4),
      ack: body.readUInt32BE(8),
    },
    flags: [...FLAGS].filter((_, bit) => body[13]! & (1 << bit)).join(''),
    ...{ window: body.readUInt16BE(14), urgent: body.readUInt16BE(18), dataBytes: bodyBytes - headerBytes },
    options: parseOptions(body.subarray(20, headerBytes)),
  };
}
