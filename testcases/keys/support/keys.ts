// The calls of the key service, and what /proc/key-users says of an owner.
import {
  type Machine,
  type Numeric,
  type Outcome,
  SkipError,
  type Step,
  text,
  type Worker,
} from '../../../lib/index.ts';

/** Commands of keyctl(2). */
export const KEYCTL = {
  getKeyring: 0,
  update: 2,
  revoke: 3,
  chown: 4,
  link: 8,
  unlink: 9,
  read: 11,
  setTimeout: 15,
  invalidate: 21,
} as const;

/** It ends with the process, and takes its keys along. */
export const PROCESS_KEYRING = -2;

export interface Quota {
  keys: number;
  bytes: number;
}

export async function openKeyring(worker: Worker): Promise<void> {
  const { error } = await worker.call('keyctl', KEYCTL.getKeyring, PROCESS_KEYRING, 1);
  if (error) throw new SkipError(`cannot make a keyring: ${error}`);
}

export function addKey(worker: Worker, name: string, bytes: number): Step<Outcome> {
  return worker.call('add_key', text('user'), text(name), Buffer.alloc(bytes), bytes, PROCESS_KEYRING);
}

export function addKeyring(worker: Worker, name: string): Step<Outcome> {
  return worker.call('add_key', text('keyring'), text(name), 0, 0, PROCESS_KEYRING);
}

export function resize(worker: Worker, key: Numeric, bytes: number): Step<Outcome> {
  return worker.call('keyctl', KEYCTL.update, key, Buffer.alloc(bytes), bytes);
}

/** The serial number of a key that the scene needs. */
export async function serialOf(made: Step<Outcome>): Promise<bigint> {
  const { value, error } = await made;
  if (error) throw new SkipError(`cannot add a key: ${error}`);
  return value;
}

export interface Account {
  /** The keys that the collector has not yet destroyed. */
  existing: number;
  used: Quota;
  /** An owner without keys is not listed, and has none. */
  limit?: Quota;
}

export function accountOf(machine: Machine, uid: number): Step<Account> {
  return machine.read('/proc/key-users').map((users) => {
    const row = new RegExp(`^ *${uid}: +\\d+ (\\d+)/\\d+ (\\d+)/(\\d+) (\\d+)/(\\d+)$`, 'm').exec(users);
    const field = (at: number): number => Number(row?.[at] ?? 0);
    const limit = row ? { keys: field(3), bytes: field(5) } : undefined;
    return { existing: field(1), used: { keys: field(2), bytes: field(4) }, limit };
  });
}
