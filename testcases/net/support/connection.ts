// The far end of a TCP connection, played segment by segment.
import { BrokenError, output, type Step } from '../../../lib/index.ts';
import { be16, be32 } from './addresses.ts';
import { TCP, type Traffic } from './packets.ts';
import { Disturbed, type Scene } from './scene.ts';
import { parseSegment, type SeenSegment, type Segment, tcp, type TcpOptions } from './segments.ts';
import { errnoName } from './stage.ts';

export const MSS = 1000;
export const PLAIN: TcpOptions = { mss: be16(MSS) };
export const EVERYTHING: TcpOptions = {
  ...PLAIN,
  sackPermitted: Buffer.of(),
  scale: Buffer.of(7),
  timestamps: be32(1, 0),
};

/** With this least timeout on its route, a connection sends nothing again while a test lasts. */
const NEVER_MS = 100_000;

export const STATES = { established: 1, finWait2: 5, timeWait: 6, closed: 7 } as const;

/** Of struct tcp_info. */
export interface Info {
  state: number;
  backoff: number;
  /** Which of timestamps, SACK, window scaling and ECN are in use, from the lowest bit. */
  options: number;
  rtoUs: number;
  mss: number;
  rttUs: number;
  threshold: number;
  window: number;
  reordering: number;
  resent: number;
  pacingRate: number;
}

export interface Opening {
  /** What the peer's SYN or SYN-ACK has, beside its defaults. */
  syn?: Partial<Segment> & { tos?: number };
  /** The kernel's timeouts are left to run as they would. */
  timeouts?: boolean;
  leastRtoMs?: number;
}

export class Connection {
  readonly scene: Scene;
  readonly peerPort: number;
  /** The kernel's socket, once there is one. */
  fd = -1n;
  port: number;
  /** The peer's next sequence number, and the kernel's first one after its SYN. */
  seq = 1000;
  start = 0;
  /** The timestamps that the peer's segments carry, if both sides agreed on them. */
  stamps: TcpOptions = {};

  constructor(scene: Scene, nth = 0) {
    this.scene = scene;
    this.port = scene.port;
    this.peerPort = scene.port + 1 + nth;
  }

  /** The peer sends a segment. `acked` counts the kernel's bytes from the first. */
  send(
    flags: string,
    { acked = 0, tos, ...more }: Partial<Segment> & { acked?: number; tos?: number } = {},
  ): Step<void> {
    const { scene, seq, peerPort: fromPort, port: toPort } = this;
    const usual = { fromPort, toPort, seq, ack: (this.start + acked) >>> 0, window: 65_535, urgent: 0, dataBytes: 0 };
    return scene.inject(
      tcp({ from: scene.peer, to: scene.self, tos }, { ...usual, flags, options: this.stamps, ...more }),
    );
  }

  among({ packets }: Traffic): SeenSegment[] {
    const segments = packets.filter(({ protocol, to }) => protocol === TCP && to === this.scene.peer).map(parseSegment);
    return segments.filter(({ toPort }) => toPort === this.peerPort);
  }

  /** Takes these steps, and gives what the kernel has sent on this connection. */
  async watch(...steps: Step<unknown>[]): Promise<SeenSegment[]> {
    return this.among(await this.scene.watch(steps));
  }

  /** The kernel's socket sends bytes. */
  write(bytes: number, times = 1, flags = 'MSG_NOSIGNAL'): Step<number> {
    const sends = this.scene.worker.repeat(times, 'sendto', this.fd, output(bytes, true), bytes, flags, 0, 0);
    return sends.map(({ value }) => Number(value));
  }

  /** The kernel connects. Gives its SYN. */
  async dial(): Promise<SeenSegment> {
    const { scene } = this;
    if (this.fd < 0n) this.fd = await scene.socket('SOCK_STREAM');
    const [syn, again] = await this.watch(
      scene.worker.call('connect', this.fd, ...scene.at(scene.peer, this.peerPort)),
    );
    if (!syn) throw new BrokenError('a connect has sent no SYN');
    if (again) throw new Disturbed('a SYN was sent again before the first was read');
    this.port = syn.fromPort;
    this.#note(syn);
    return syn;
  }

  /** The peer connects. Gives the kernel's SYN-ACK, if there is one. */
  async knock({ flags = 'S', ...syn }: NonNullable<Opening['syn']> = {}): Promise<SeenSegment | undefined> {
    const answers = await this.watch(this.send(flags, { seq: this.seq - 1, ack: 0, options: PLAIN, ...syn }));
    const synAck = answers.find(({ flags }) => flags.includes('S'));
    if (synAck) this.#note(synAck);
    return synAck;
  }

  /** The peer ends the handshake, and the listener accepts. Gives whether there was a connection. */
  async accept(listener: bigint, ack: Partial<Segment> = {}): Promise<boolean> {
    const { scene } = this;
    const [, { value, error }] = await scene.run(
      this.send('A', ack),
      scene.worker.call('accept4', listener, 0, 0, 'SOCK_NONBLOCK'),
    );
    if (!error) this.fd = scene.adopt(value);
    return !error;
  }

  /** The kernel's program closes its socket in the ordinary way. The peer resets what is left when the scene ends. */
  abandon(): Step<unknown> {
    const { scene } = this;
    scene.farewells.push(this.send('R'), this.send('R', { seq: this.seq + 1 }));
    return scene.machine.batch([
      scene.set(this.fd, 'SOL_SOCKET', 'SO_LINGER', scene.machine.ints(0, 0)),
      scene.close(this.fd),
    ]);
  }

  /** Goes into TIME_WAIT, where the kernel allows it. */
  closeFirst(sentBytes = 0): Step<unknown> {
    return this.scene.machine.batch([this.abandon(), this.send('FA', { acked: sentBytes + 1 })]);
  }

  info(): Step<Info> {
    const { scene } = this;
    return scene.getBytes(this.fd, 'IPPROTO_TCP', 'TCP_INFO', 112).map((data) => {
      const ints = scene.machine.readInts(data);
      return {
        ...{ state: data[0]!, backoff: data[4]!, options: data[5]!, rtoUs: ints[2]!, mss: ints[4]!, rttUs: ints[17]! },
        ...{ threshold: ints[19]!, window: ints[20]!, reordering: ints[22]!, resent: ints[25]! },
        pacingRate: Number(scene.machine.readLongs(data.subarray(104))[0]),
      };
    });
  }

  error(): Step<string | undefined> {
    return this.scene.get(this.fd, 'SOL_SOCKET', 'SO_ERROR').map(errnoName);
  }

  /** Its line of /proc/net/tcp, where timers count hundredths of a second. */
  listed(): Step<{ state: number; timerSeconds: number } | undefined> {
    const ending = `:${this.peerPort.toString(16).toUpperCase().padStart(4, '0')}`;
    return this.scene.table(this.scene.family === 4 ? 'tcp' : 'tcp6').map((lines) => {
      const [, , , state, , timer] = lines.find(([, , remote]) => remote?.endsWith(ending)) ?? [];
      return timer ? { state: parseInt(state!, 16), timerSeconds: parseInt(timer.slice(3), 16) / 100 } : undefined;
    });
  }

  #note({ seq, options: { timestamps } }: SeenSegment): void {
    this.start = (seq + 1) >>> 0;
    this.stamps = timestamps ? { timestamps: Buffer.concat([be32(2), timestamps.subarray(0, 4)]) } : {};
  }
}

/** The machine's own congestion control may pace its segments, or keep its window by other rules. */
function plainControl(scene: Scene, fd: bigint): Step<unknown> {
  return scene.machine.batch([
    scene.set(fd, 'IPPROTO_TCP', 'TCP_CONGESTION', Buffer.from('reno')),
    scene.set(fd, 'IPPROTO_TCP', 'TCP_NODELAY', 1),
  ]);
}

export async function listen(
  scene: Scene,
  backlog = 100,
  prepare: (fd: bigint) => Step<unknown>[] = () => [],
): Promise<bigint> {
  const fd = await scene.socket('SOCK_STREAM');
  const { worker } = scene;
  await scene.run(...prepare(fd), worker.must('bind', fd, ...scene.at(scene.self)), worker.must('listen', fd, backlog));
  return fd;
}

/** A connection that the kernel has opened. */
export async function establish(
  scene: Scene,
  { syn, timeouts, leastRtoMs }: Opening = {},
  nth = 0,
): Promise<Connection> {
  const connection = new Connection(scene, nth);
  connection.fd = await scene.socket('SOCK_STREAM');
  const route = timeouts ? [] : [scene.route('near', { to: scene.peer, leastRtoMs: leastRtoMs ?? NEVER_MS })];
  await scene.run(plainControl(scene, connection.fd), ...route);
  await connection.dial();
  const { timestamps, ...others } = syn?.options ?? PLAIN;
  if (!timestamps) connection.stamps = {};
  const synAck = connection.send('SA', {
    ...syn,
    seq: connection.seq - 1,
    options: { ...others, ...connection.stamps },
  });
  const [, , { state, resent }] = await scene.run(synAck, scene.discard(), connection.info());
  if (state !== STATES.established) throw new BrokenError(`a handshake has ended in TCP state ${state}`);
  if (resent > 0) throw new Disturbed('the handshake took so long that the SYN was sent again');
  return connection;
}
