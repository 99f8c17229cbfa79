import type { Machine, Step } from '../../../lib/index.ts';

/** The last two fields of /proc/loadavg. */
export interface Census {
  /** On the whole machine. */
  threads: number;
  /** The newest in this PID namespace. */
  lastPid: number;
}

export function census(machine: Machine): Step<Census> {
  return machine.read('/proc/loadavg').map((line) => {
    const [threads, lastPid] = line.split('/')[1]!.split(' ').map(Number);
    return { threads: threads!, lastPid: lastPid! };
  });
}
