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
} from '../../../lib/index.ts';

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

  /** A new eventfd that hears a group's memory.pressure_level, for a request such as `low,hierarchy`. */
  async listen(group: Cgroup, request: string): Promise<bigint> {
    const [events, level] = await this.#machine.batch([this.eventfd(), this.open(group, 'memory.pressure_level')]);
    const { error } = await this.register(group, `${events} ${level} ${request}`);
    if (error) throw new BrokenError(`cannot listen for "${request}" pressure: ${error}`);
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
