// A fresh network namespace whose links are TAP devices. The test plays every other host.
import { constants } from 'node:os';
import { readFiles } from '../../../lib/catalogue/access.ts';
import { catalogue } from '../../../lib/catalogue/index.ts';
import { tunablePath } from '../../../lib/catalogue/names.ts';
import { BrokenError, type Machine, output, SkipError, type Step, text, type Worker } from '../../../lib/index.ts';
import { eventually } from '../../support/eventually.ts';
import type { Values } from '../../support/trials.ts';
import { unshare } from '../../support/unshare.ts';
import { addressBytes, type Family, hostIn, PREFIX_BITS, shorts } from './addresses.ts';
import { LINK_FLAGS, Netlink } from './netlink.ts';
import { MACS } from './packets.ts';

export type LinkName = 'near' | 'far';

export interface Layout {
  /** One by default. With 0, the kernel needs no TAP driver. */
  links?: 0 | 1 | 2;
  /** Whether the links resolve their neighbours. Otherwise every host is reachable at once. */
  neighbours?: boolean;
}

export interface Link {
  fd: bigint;
  index: number;
}

const TAP_WITHOUT_PREFIX = 0x1002;
const IFREQ_BYTES = 40;
const LOOPBACK = 1;

/** A new namespace copies IPv4's `all` and `default` from the machine, and may copy IPv6's. */
export async function inheritedOddities(machine: Machine, family: Family): Promise<Values> {
  const builtIn = catalogue
    .filter(({ name, initial }) => name.startsWith(`net.ipv${family}.conf.*.`) && initial !== undefined)
    .flatMap(({ name, initial }) => ['all', 'default'].map((device) => [name.replace('*', device), initial!] as const))
    .map(([name, value]) => [name, ALL_DIFFERS[name] ?? value] as const);
  const found = await readFiles(
    machine,
    builtIn.map(([name]) => tunablePath(name)),
  );
  const odd = builtIn.filter(([name, value]) => (found.get(tunablePath(name)) ?? value) !== value);
  // A write of IPv4's forwarding moves accept_redirects.
  const moved = odd.some(([name]) => name === 'net.ipv4.conf.all.forwarding');
  return { ...Object.fromEntries(odd), ...(moved && { 'net.ipv4.conf.all.accept_redirects': 1 }) };
}

/** Where `all` is built with another value than `default`. */
export const ALL_DIFFERS: Readonly<Record<string, string>> = {
  'net.ipv4.conf.all.accept_source_route': '0',
  'net.ipv6.conf.all.accept_dad': '0',
};

/** So that a link sends nothing of its own accord. */
const QUIET: Record<Family, Values> = {
  4: { 'net.ipv6.conf.default.disable_ipv6': 1 },
  6: {
    'net.ipv6.conf.default.disable_ipv6': 0,
    'net.ipv6.conf.default.accept_dad': 0,
    'net.ipv6.conf.default.router_solicitations': 0,
  },
};

export class Stage {
  readonly machine: Machine;
  readonly worker: Worker;
  readonly family: Family;
  readonly netlink: Netlink;
  readonly links = new Map<string, Link>();
  /** How many scenes it has held. */
  turns = 0;
  #socket = 0n;
  readonly #overwritten: [path: string, old: Buffer][] = [];

  private constructor(machine: Machine, worker: Worker, family: Family) {
    this.machine = machine;
    this.worker = worker;
    this.family = family;
    this.netlink = new Netlink(machine);
  }

  /** `defaults` are in force when the links are made. */
  static async build(machine: Machine, family: Family, layout: Layout, defaults: Values): Promise<Stage> {
    const stage = new Stage(machine, await machine.worker(), family);
    const { worker, netlink } = stage;
    const { links = 1, neighbours = false } = layout;
    await unshare(machine, worker, 'net');
    const quiet = Object.entries(QUIET[family]).map(([name, value]) =>
      worker.tryWrite(tunablePath(name), `${value}\n`),
    );
    const socket = worker.must('socket', 'AF_NETLINK', 'SOCK_RAW|SOCK_NONBLOCK', 0);
    [stage.#socket] = await machine.batch([socket, stage.write(defaults), ...quiet]);
    stage.#overwritten.length = 0;

    const names = (['near', 'far'] as const).slice(0, links);
    const steps = [stage.ask(netlink.link(LOOPBACK, LINK_FLAGS.up, LINK_FLAGS.up), 'bring lo up')];
    for (const name of names) {
      const { index } = await stage.addLink(name);
      const flags = LINK_FLAGS.up | (neighbours ? 0 : LINK_FLAGS.noArp);
      steps.push(
        stage.tryAsk(netlink.noQueue(index)).map(() => undefined), // a kernel without NET_SCHED has only plain queues
        stage.ask(netlink.link(index, flags, flags, MACS.own), `bring ${name} up`),
        stage.ask(netlink.address(index, hostIn(family, name, 1), PREFIX_BITS[family]), `give ${name} its address`),
      );
    }
    await machine.batch(steps);
    if (family === 6) for (const name of names) await stage.awaitAddress(hostIn(family, name, 1));
    return stage;
  }

  /** Makes a link that is still down. */
  async addLink(name: string): Promise<Link> {
    const { machine, worker } = this;
    const request = Buffer.concat(
      [Buffer.from(name.padEnd(16, '\0')), shorts(machine, TAP_WITHOUT_PREFIX)],
      IFREQ_BYTES,
    );
    const fd = worker.call('openat', 'AT_FDCWD', text('/dev/net/tun'), 'O_RDWR|O_NONBLOCK');
    const [opened, made, link] = await machine.batch([
      fd,
      worker.call('ioctl', fd, 'TUNSETIFF', request),
      this.query(this.netlink.getLink(name), 24),
    ]);
    if (opened.error)
      throw new SkipError(`cannot open /dev/net/tun: ${opened.error}; it needs CONFIG_TUN, or the module tun`);
    if (made.error) throw new SkipError(`cannot make a TAP device: ${made.error}`);
    this.links.set(name, { fd: opened.value, index: machine.readInts(link.subarray(20, 24))[0]! });
    return this.links.get(name)!;
  }

  /** An IPv6 address gets its route from a work queue. */
  async awaitAddress(address: string): Promise<void> {
    const isRouted = (routes: string): boolean => routes.includes(`${addressBytes(address).toString('hex')} 80 `);
    const routes = await eventually(this.machine, () => this.worker.read('/proc/self/net/ipv6_route'), isRouted);
    if (!isRouted(routes)) throw new BrokenError(`${address} has not become an address of the namespace`);
  }

  /** Writes a setting of the namespace until the next `reset()`, and gives the errno of a refusal. */
  tryWrite(name: string, value: Values[string]): Step<string | undefined> {
    const { machine, worker } = this;
    const path = tunablePath(name);
    return machine.batch([worker.tryRead(path, 256), worker.tryWrite(path, `${value}\n`)]).map(([old, { error }]) => {
      if (!error) this.#overwritten.unshift([path, old.data]);
      return error;
    });
  }

  write(settings: Values): Step<unknown> {
    const writes = Object.entries(settings).map(([name, value]) =>
      this.tryWrite(name, value).map((error) => {
        if (error) throw new BrokenError(`cannot write ${value} to ${name} in a namespace: ${error}`);
      }),
    );
    return this.machine.batch(writes);
  }

  /** Takes back those writes, the last first. Says whether the stage is as it was built. */
  reset(): Step<boolean> {
    const writes = this.#overwritten.splice(0).map(([path, old]) => this.worker.tryWrite(path, old));
    return this.machine.batch(writes).map((outcomes) => outcomes.every(({ error }) => !error));
  }

  /** Sends a message of rtnetlink, and gives the start of the answer. */
  query(message: Buffer, bytes = 256): Step<Buffer> {
    const { machine, worker } = this;
    const steps = [
      worker.must('write', this.#socket, message, message.length),
      worker.call('read', this.#socket, output(bytes), bytes),
    ] as const;
    return machine.batch(steps).map(([, { data, value }]) => data.subarray(0, Number(value)));
  }

  /** Gives the errno with which a change is refused. */
  tryAsk(message: Buffer): Step<string | undefined> {
    return this.query(message, 20).map((answer) => errnoName(-this.machine.readInts(answer.subarray(16))[0]!));
  }

  ask(message: Buffer, purpose: string): Step<void> {
    return this.tryAsk(message).map((error) => {
      if (error) throw new BrokenError(`cannot ${purpose}: ${error}`);
    });
  }
}

/** Errnos have the same numbers on every architecture that the helper is built for. */
export function errnoName(number: number): string | undefined {
  return number
    ? (Object.entries(constants.errno).find(([, value]) => value === number)?.[0] ?? `errno ${number}`)
    : undefined;
}
