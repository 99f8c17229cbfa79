// One row's turn on a stage: hosts and a port of its own, sockets, and the traffic of the links.
import {
  type Argument,
  BrokenError,
  type Context,
  type Machine,
  type Numeric,
  type Outcome,
  output,
  type Step,
  type Worker,
} from '../../../lib/index.ts';
import type { Values } from '../../support/trials.ts';
import { addressText, type Family, hostIn, PREFIX_BITS, socketAddress, type Subnet } from './addresses.ts';
import { ATTRIBUTES, ATTRIBUTES_AT, type Route } from './netlink.ts';
import { type Arp, frameOf, type Packet, parseFrames, type Traffic } from './packets.ts';
import type { LinkName, Stage } from './stage.ts';

type Steps = readonly Step<unknown>[];
type Results<S extends Steps> = { -readonly [K in keyof S]: Awaited<S[K]> };

/** The scene was not what the probe had set up, as when a stalled guest ran into a timeout. It proves nothing. */
export class Disturbed extends Error {}

/** Enough for all headers. */
const SNAP_BYTES = 128;

/** Counted in looks and not by the clock, which runs on while a busy host lets a guest wait. */
const PATIENCE = { looks: 60, pauseMs: 200 };

export class Scene {
  readonly stage: Stage;
  readonly machine: Machine;
  readonly worker: Worker;
  readonly family: Family;
  /** The namespace's address on the link `near`. */
  readonly self: string;
  /** A host on that link, and a port, that no earlier scene on this stage has used. */
  readonly peer: string;
  readonly port: number;
  readonly #mem: Context['mem'];
  readonly #globals: Values;
  readonly #turn: number;
  readonly #sockets = new Set<bigint>();
  /** What to do before the sockets are closed. */
  readonly farewells: Step<unknown>[] = [];

  constructor(stage: Stage, mem: Context['mem'], globals: Values) {
    ({ machine: this.machine, worker: this.worker, family: this.family } = this.stage = stage);
    this.#mem = mem;
    this.#globals = globals;
    this.#turn = stage.turns++;
    this.self = hostIn(this.family, 'near', 1);
    this.peer = this.host('near');
    this.port = 5000 + 100 * this.#turn;
  }

  /** This scene's host in a subnet. */
  host(subnet: Subnet): string {
    return hostIn(this.family, subnet, 10 + this.#turn);
  }

  /** Runs steps as one request. The row's settings of the whole machine last only for that. */
  async run<const S extends Steps>(...steps: S): Promise<Results<S>> {
    return Object.keys(this.#globals).length > 0 ? this.#mem.under(this.#globals, steps) : this.machine.batch(steps);
  }

  async one<T>(step: Step<T>): Promise<T> {
    return (await this.run(step))[0];
  }

  /** A packet arrives. The kernel has dealt with it, and sent any answer, by the time that the write returns. */
  inject(content: Packet | Arp, link: LinkName = 'near', times = 1): Step<void> {
    const frame = frameOf(content);
    return this.worker.repeat(times, 'write', this.stage.links.get(link)!.fd, frame, frame.length).map(({ error }) => {
      if (error) throw new BrokenError(`cannot put a frame on the link ${link}: ${error}`);
    });
  }

  /** Takes these steps, and gives all that has left by a link since the last look. */
  async watch(steps: Steps = [], link: LinkName = 'near'): Promise<Traffic> {
    const { fd } = this.stage.links.get(link)!;
    const frames: Buffer[] = [];
    for (let count = 2, first = steps; ; count = Math.min(count * 3, 32), first = []) {
      const reads = Array.from({ length: count }, () => this.worker.call('read', fd, output(SNAP_BYTES), SNAP_BYTES));
      const [, outcomes] = await this.run(this.machine.batch(first), this.machine.batch(reads));
      frames.push(...outcomes.filter(({ error }) => !error).map(({ data }) => data));
      if (outcomes.at(-1)!.error) return parseFrames(frames);
    }
  }

  /** What leaves by the link `near` when these arrive on it. */
  answersTo(...contents: (Packet | Arp)[]): Promise<Traffic> {
    return this.watch(contents.map((content) => this.inject(content)));
  }

  /** Throws away what is waiting on a link, and counts it. */
  discard(link: LinkName = 'near'): Step<number> {
    const reads = this.worker.repeat(
      10_000,
      'read',
      this.stage.links.get(link)!.fd,
      output(SNAP_BYTES, true),
      SNAP_BYTES,
    );
    return reads.map(({ value }) => Number(value));
  }

  /** Looks until there is an answer or patience ends. Other scenes go on meanwhile. */
  async until<T>(look: () => Promise<T | undefined | false>): Promise<T | undefined> {
    for (let looks = 0; looks < PATIENCE.looks; looks++) {
      const found = await look();
      if (found !== undefined && found !== false) return found;
      await new Promise((resolve) => setTimeout(resolve, PATIENCE.pauseMs));
    }
    return undefined;
  }

  /** The machine's own clock. */
  async nowMs(): Promise<number> {
    const { data } = await this.worker.call('clock_gettime', 'CLOCK_MONOTONIC', output(16));
    const [seconds, nanoseconds] = this.machine.readLongs(data);
    return Number(seconds) * 1000 + Number(nanoseconds) / 1e6;
  }

  /** Lets time pass on that clock, without holding up other scenes. */
  async pause(milliseconds: number): Promise<void> {
    const end = (await this.nowMs()) + milliseconds;
    for (let left = milliseconds; left > 0; left = end - (await this.nowMs()))
      await new Promise((resolve) => setTimeout(resolve, left));
  }

  /** A socket that never blocks. One of TCP is reset when the scene ends, so that nothing lingers. */
  async socket(
    type: 'SOCK_STREAM' | 'SOCK_DGRAM',
    domain = this.family === 4 ? 'AF_INET' : 'AF_INET6',
  ): Promise<bigint> {
    const fd = this.worker.must('socket', domain, `${type}|SOCK_NONBLOCK`, 0);
    const linger = type === 'SOCK_STREAM' ? [this.set(fd, 'SOL_SOCKET', 'SO_LINGER', this.machine.ints(1, 0))] : [];
    return this.adopt((await this.run(fd, ...linger))[0]);
  }

  adopt(fd: bigint): bigint {
    this.#sockets.add(fd);
    return fd;
  }

  close(fd: bigint): Step<unknown> {
    this.#sockets.delete(fd);
    return this.worker.must('close', fd);
  }

  trySet(fd: Numeric, level: string, option: Numeric, value: number | Buffer): Step<Outcome> {
    const bytes = typeof value === 'number' ? this.machine.ints(value) : value;
    return this.worker.call('setsockopt', fd, level, option, bytes, bytes.length);
  }

  set(fd: Numeric, level: string, option: string, value: number | Buffer): Step<void> {
    return this.trySet(fd, level, option, value).map(({ error }) => {
      if (error) throw new BrokenError(`cannot set ${option}: ${error}`);
    });
  }

  getBytes(fd: Numeric, level: string, option: Numeric, bytes: number): Step<Buffer> {
    return this.worker
      .call('getsockopt', fd, level, option, output(bytes), this.machine.ints(bytes))
      .map(({ error, data }) => {
        if (error) throw new BrokenError(`cannot get a socket option of ${level}: ${error}`);
        return data;
      });
  }

  get(fd: Numeric, level: string, option: Numeric): Step<number> {
    return this.getBytes(fd, level, option, 4).map((data) => this.machine.readInts(data)[0]!);
  }

  /** The last two arguments of `bind`, `connect` and `sendto`. */
  at(address: string, port = this.port): [Argument, number] {
    const bytes = socketAddress(this.machine, address, port);
    return [bytes, bytes.length];
  }

  sendTo(fd: Numeric, address: string, bytes = 8): Step<Outcome> {
    return this.worker.call('sendto', fd, output(bytes, true), bytes, 0, ...this.at(address));
  }

  indexOf(link: LinkName): number {
    return this.stage.links.get(link)!.index;
  }

  /** By default, to this scene's host in the subnet `beyond`. */
  route(link: LinkName, route: Partial<Omit<Route, 'link'>> = {}): Step<void> {
    const whole = { to: this.host('beyond'), bits: this.family === 4 ? 32 : 128, ...route, link: this.indexOf(link) };
    return this.stage.ask(this.stage.netlink.route(whole), `add a route to ${whole.to}`);
  }

  addAddress(link: LinkName, address: string, bits: number = PREFIX_BITS[this.family], options = {}): Step<void> {
    return this.stage.ask(
      this.stage.netlink.address(this.indexOf(link), address, bits, options),
      `change the address ${address}`,
    );
  }

  gatewayTo(address: string): Step<string | undefined> {
    const { netlink } = this.stage;
    return this.stage.query(netlink.getRoute(address)).map((answer) => {
      const gateway = netlink.find(answer, ATTRIBUTES_AT.route, ATTRIBUTES.routeGateway);
      return gateway && addressText(gateway);
    });
  }

  /** The words of each line of a file in the namespace's /proc/net. */
  table(file: string): Step<string[][]> {
    const wordsOf = (content: string): string[][] =>
      content
        .split('\n')
        .filter(Boolean)
        .map((line) => line.trim().split(/\s+/));
    return this.worker.read(`/proc/self/net/${file}`).map(wordsOf);
  }

  /** A figure of /proc/net/snmp or netstat, where a line of names stands above one of values. */
  counter(file: 'snmp' | 'netstat', name: string): Step<number> {
    return this.table(file).map((lines) => {
      const at = lines.findIndex((words) => words.includes(name));
      if (at < 0) throw new BrokenError(`/proc/net/${file} has no ${name}`);
      return Number(lines[at + 1]![lines[at]!.indexOf(name)]);
    });
  }

  /** Leaves the stage to the next scene. */
  end(): Step<unknown> {
    const closes = [...this.#sockets].map((fd) => this.close(fd));
    const links = (['near', 'far'] as const).filter((link) => this.stage.links.has(link));
    return this.machine.batch([...this.farewells, ...closes, ...links.map((link) => this.discard(link))]);
  }
}

export const verdictOf = ({ error }: Outcome): string => error ?? 'success';
