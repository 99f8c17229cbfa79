// The messages of rtnetlink that furnish a namespace. Their numbers are the same on every architecture.
import { addressBytes, type ByteOrder, FAMILY_NUMBERS, familyOf, shorts } from './addresses.ts';
import { macBytes } from './packets.ts';

const TYPES = {
  link: 16,
  getLink: 18,
  address: 20,
  dropAddress: 21,
  route: 24,
  getRoute: 26,
  neighbour: 28,
  getNeighbour: 30,
  queue: 36,
};
const [REQUEST, ACKNOWLEDGE, REPLACE, CREATE] = [1, 4, 0x100, 0x400];
const CHANGE = REQUEST | ACKNOWLEDGE;
const MAKE = CHANGE | CREATE | REPLACE;

export const LINK_FLAGS = { up: 1, noArp: 0x80 } as const;
export const ATTRIBUTES = { linkQueue: 6, routeGateway: 5 } as const;
export const NEIGHBOUR_STATES = { stale: 4, failed: 0x20 } as const;
/** Where the attributes of an answer begin: after the header, and struct ifinfomsg or rtmsg. */
export const ATTRIBUTES_AT = { link: 32, route: 28 } as const;

export interface Route {
  to: string;
  bits: number;
  link: number;
  gateway?: string;
  /** The least retransmission timeout of TCP, in milliseconds. */
  leastRtoMs?: number;
}

export class Netlink {
  readonly #machine: ByteOrder;

  constructor(machine: ByteOrder) {
    this.#machine = machine;
  }

  link(index: number, flags: number, mask: number, mac?: string): Buffer {
    const attributes = mac ? [this.#attribute(1, macBytes(mac))] : [];
    return this.#message(TYPES.link, CHANGE, this.#machine.ints(0, index, flags, mask), ...attributes);
  }

  getLink(name: string): Buffer {
    return this.#message(TYPES.getLink, REQUEST, Buffer.alloc(16), this.#attribute(3, Buffer.from(`${name}\0`)));
  }

  /** Takes the queueing discipline off a link, so that nothing delays a packet. */
  noQueue(index: number): Buffer {
    const root = this.#machine.ints(0, index, 0, -1, 0);
    return this.#message(TYPES.queue, MAKE, root, this.#attribute(1, Buffer.from('noqueue\0')));
  }

  address(
    index: number,
    address: string,
    bits: number,
    { drop = false, hostScope = false, checked = false } = {},
  ): Buffer {
    const noDuplicateCheck = familyOf(address) === 6 && !checked ? 2 : 0;
    const header = Buffer.of(FAMILY_NUMBERS[familyOf(address)], bits, noDuplicateCheck, hostScope ? 254 : 0);
    const parts = [header, this.#machine.ints(index), this.#attribute(2, addressBytes(address))];
    return drop ? this.#message(TYPES.dropAddress, CHANGE, ...parts) : this.#message(TYPES.address, MAKE, ...parts);
  }

  route({ to, bits, link, gateway, leastRtoMs }: Route): Buffer {
    const [MAIN_TABLE, STATIC, LINK_SCOPE, UNICAST, LOCKS, LEAST_RTO] = [254, 4, 253, 1, 1, 13];
    const number = (type: number, value: number): Buffer => this.#attribute(type, this.#machine.ints(value));
    const metrics = leastRtoMs ? [number(LOCKS, 1 << LEAST_RTO), number(LEAST_RTO, leastRtoMs)] : [];
    return this.#message(
      TYPES.route,
      MAKE,
      Buffer.of(
        FAMILY_NUMBERS[familyOf(to)],
        bits,
        0,
        0,
        MAIN_TABLE,
        STATIC,
        gateway ? 0 : LINK_SCOPE,
        UNICAST,
        0,
        0,
        0,
        0,
      ),
      this.#attribute(1, addressBytes(to)),
      number(4, link),
      ...(gateway ? [this.#attribute(ATTRIBUTES.routeGateway, addressBytes(gateway))] : []),
      ...(leastRtoMs ? [this.#attribute(8, Buffer.concat(metrics))] : []),
    );
  }

  getRoute(to: string): Buffer {
    const bytes = addressBytes(to);
    const header = Buffer.concat([Buffer.of(FAMILY_NUMBERS[familyOf(to)], bytes.length * 8)], 12);
    return this.#message(TYPES.getRoute, REQUEST, header, this.#attribute(1, bytes));
  }

  neighbour(index: number, address: string, mac: string, state: number): Buffer {
    const header = [
      Buffer.of(FAMILY_NUMBERS[familyOf(address)], 0, 0, 0),
      this.#machine.ints(index),
      shorts(this.#machine, state, 0),
    ];
    const attributes = [this.#attribute(1, addressBytes(address)), this.#attribute(2, macBytes(mac))];
    return this.#message(TYPES.neighbour, MAKE, ...header, ...attributes);
  }

  getNeighbour(index: number, address: string): Buffer {
    const header = [Buffer.of(FAMILY_NUMBERS[familyOf(address)], 0, 0, 0), this.#machine.ints(index, 0)];
    return this.#message(TYPES.getNeighbour, REQUEST, ...header, this.#attribute(1, addressBytes(address)));
  }

  /** Whether the answer to that has a neighbour in this state. */
  isInState(answer: Buffer, state: number): boolean {
    return answer.subarray(24, 26).equals(shorts(this.#machine, state));
  }

  /** The content of an answer's attribute. */
  find(answer: Buffer, from: number, type: number): Buffer | undefined {
    const isLittle = this.#machine.ints(1)[0] === 1;
    const shortAt = (at: number): number => (isLittle ? answer.readUInt16LE(at) : answer.readUInt16BE(at));
    for (let at = from; at + 4 <= answer.length && shortAt(at) >= 4; at += (shortAt(at) + 3) & ~3)
      if (shortAt(at + 2) === type) return answer.subarray(at + 4, at + shortAt(at));
    return undefined;
  }

  #attribute(type: number, content: Buffer): Buffer {
    return Buffer.concat([shorts(this.#machine, 4 + content.length, type), content], (content.length + 7) & ~3);
  }

  #message(type: number, flags: number, ...parts: Buffer[]): Buffer {
    const [machine, body] = [this.#machine, Buffer.concat(parts)];
    return Buffer.concat([machine.ints(16 + body.length), shorts(machine, type, flags), machine.ints(0, 0), body]);
  }
}
