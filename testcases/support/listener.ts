// Waiting for a cgroup's notifications. A worker holds the descriptors, so that they end with the test.
import {
  BrokenError,
  type Cgroup,
  type Machine,
  type Outcome,
  output,
  SkipError,
  type Step,
  text,
  type Worker,
} from '../../lib/index.ts';

/** A guest whose memory controller has served cgroup v2 must be rebooted for v1. */
export const BEFORE_V2 = 1;

/** Notifications come from a kernel thread, a moment after their cause. */
export const PATIENCE_MS = 3000;

export class Listener {
  readonly worker: Worker;
  readonly #machine: Machine;

  private constructor(machine: Machine, worker: Worker) {
    this.#machine = machine;
    this.worker = worker;
  }

  static async start(machine: Machine): Promise<Listener> {
    return new Listener(machine, await machine.worker());
  }

  open({ path }: Cgroup, file: string, flags = 'O_RDONLY'): Step<bigint> {
    return this.worker.must('openat', 'AT_FDCWD', text(`${path}/${file}`), flags);
  }

  eventfd(): Step<bigint> {
    return this.worker.must('eventfd2', 0, 'EFD_NONBLOCK');
  }

  /** Writes a line to a version 1 group's cgroup.event_control. */
  async register({ path }: Cgroup, line: string): Promise<Outcome> {
    const outcome = await this.worker.tryWrite(`${path}/cgroup.event_control`, line);
    if (outcome.error === 'EOPNOTSUPP') throw new SkipError('a PREEMPT_RT kernel has no cgroup.event_control');
    return outcome;
  }

  /** A new eventfd that hears a file of a version 1 group, for a request such as `low,hierarchy`. */
  async listen(group: Cgroup, request: string, file = 'memory.pressure_level'): Promise<bigint> {
    const [events, watched] = await this.#machine.batch([this.eventfd(), this.open(group, file)]);
    const { error } = await this.register(group, `${events} ${watched} ${request}`);
    if (error) throw new BrokenError(`cannot listen to ${file} for "${request}": ${error}`);
    return events;
  }

  /** Whether a descriptor has this event, or gets it in time. */
  async polls(fd: bigint, event: 'POLLIN' | 'POLLPRI', milliseconds: number): Promise<boolean> {
    const machine = this.#machine;
    // The two shorts of a pollfd, `events` and `revents`, both get the mask: that is right in either byte order.
    const pollfd = machine.ints(fd, (await machine.value(event)) * 0x10001n);
    const timeout = machine.longs(Math.floor(milliseconds / 1000), (milliseconds % 1000) * 1e6);
    return (await this.worker.must('ppoll', pollfd, 1, timeout, 0, 0)) > 0n;
  }

  /** Takes an eventfd's count. If an event is due, it is waited for. */
  async heard(fd: bigint, isDue = false): Promise<bigint> {
    if (isDue) await this.polls(fd, 'POLLIN', PATIENCE_MS);
    const { data } = await this.worker.call('read', fd, output(8), 8);
    return this.#machine.readLongs(data)[0] ?? 0n;
  }
}
