// Addresses as text and as bytes. All that the tests use are reserved for documentation.
import { Address4, Address6 } from 'ip-address';
import type { Machine } from '../../../lib/index.ts';

export type Family = 4 | 6;

/** `near` and `far` are the subnets of the two links. `beyond` has a route only where a test adds one. */
export type Subnet = 'near' | 'far' | 'beyond';

const PREFIXES = {
  4: { near: '192.0.2.', far: '198.51.100.', beyond: '203.0.113.' },
  6: { near: '2001:db8:a::', far: '2001:db8:b::', beyond: '2001:db8:c::' },
} as const;

export const PREFIX_BITS = { 4: 24, 6: 64 } as const;

/** AF_INET and AF_INET6, which are the same on every architecture. */
export const FAMILY_NUMBERS = { 4: 2, 6: 10 } as const;

export function hostIn(family: Family, subnet: Subnet, host: number): string {
  return PREFIXES[family][subnet] + (family === 6 && host === 0 ? '' : host);
}

export const familyOf = (address: string): Family => (address.includes(':') ? 6 : 4);

export function addressBytes(address: string): Buffer {
  if (familyOf(address) === 4) return Buffer.from(new Address4(address).toArray());
  return Buffer.from(new Address6(address).canonicalForm().replaceAll(':', ''), 'hex');
}

export function addressText(bytes: Buffer): string {
  return bytes.length === 4 ? bytes.join('.') : Address6.fromUnsignedByteArray([...bytes]).correctForm();
}

/** In network byte order. */
export const be16 = (...values: number[]): Buffer => Buffer.from(values.flatMap((value) => [value >> 8, value]));
export const be32 = (...values: number[]): Buffer => be16(...values.flatMap((value) => [value >>> 16, value & 0xffff]));

export type ByteOrder = Pick<Machine, 'ints'>;

/** C `short`s in the machine's byte order. */
export function shorts(machine: ByteOrder, ...values: number[]): Buffer {
  return machine.ints(1)[0] === 1 ? be16(...values).swap16() : be16(...values);
}

/** A struct sockaddr_in or sockaddr_in6. */
export function socketAddress(machine: ByteOrder, address: string, port: number): Buffer {
  const family = familyOf(address);
  const rest = family === 4 ? [addressBytes(address), be32(0, 0)] : [be32(0), addressBytes(address), be32(0)];
  return Buffer.concat([shorts(machine, FAMILY_NUMBERS[family]), be16(port), ...rest]);
}
