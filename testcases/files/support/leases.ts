// Files to take leases on.
import { type Machine, type Outcome, type Step, text, type Worker } from '../../../lib/index.ts';

export interface Leased {
  path: string;
  /** Makes the file and opens it. */
  opened: Step<unknown>;
  take(type: 'F_RDLCK' | 'F_WRLCK' | 'F_UNLCK'): Step<Outcome>;
}

export function leased(machine: Machine, holder: Worker, path: string): Leased {
  const fd = holder.must('openat', 'AT_FDCWD', text(path), 'O_RDONLY|O_CREAT', 0o600);
  return {
    path,
    // The usual signal for a broken lease would end the holder.
    opened: machine.batch([fd, holder.must('fcntl', fd, 'F_SETSIG', 'SIGCONT')]),
    take: (type) => holder.call('fcntl', fd, 'F_SETLEASE', type),
  };
}

/** Starts to break a lease, and gets EAGAIN for as long as it lasts. */
export function knock(opener: Worker, { path }: Leased, access = 'O_WRONLY'): Step<Outcome> {
  return opener.call('openat', 'AT_FDCWD', text(path), `${access}|O_NONBLOCK`);
}
