// What the OOM killer writes to the kernel's log.

/** One "Killed process" line. No rate limit applies to it. */
export interface Kill {
  pid: number;
  /** Whether a memory cgroup ran out, and not the machine or some of its nodes. */
  inCgroup: boolean;
  /** The victim's anonymous memory in RAM. */
  anonBytes: bigint;
  line: string;
}

/** A row of the table that vm.oom_dump_tasks asks for, by the names of its columns. */
export type TaskRow = Partial<Record<string, string>>;

export function parseKills(log: string): Kill[] {
  // Before Linux 5.1 the cause stood in a line of its own, ahead of the kill.
  const kills =
    /(Memory cgroup out of memory: Kill process .*\n.*?)?([^\]\n]*Killed process (\d+) .*anon-rss:(\d+)kB.*)/g;
  return [...log.matchAll(kills)].map(([all, , line, pid, anon]) => ({
    pid: Number(pid),
    inCgroup: all.includes('Memory cgroup out of memory'),
    anonBytes: BigInt(anon!) * 1024n,
    line: line!.trim(),
  }));
}

/** The name of the process that ran out of memory first. It heads a report, of which ten in five seconds are logged. */
export function parseInvoker(log: string): string | undefined {
  return /\] (.*) invoked oom-killer/.exec(log)?.[1];
}

/** Why an OOM in the log was not the whole machine's, if one was not. */
export function parseConfinement(log: string): string | undefined {
  const [found] = /CONSTRAINT_(MEMCG|CPUSET|MEMORY_POLICY)|Memory cgroup out of memory/.exec(log) ?? [];
  return found && `tunecheck is confined to a part of the machine's memory (${found}): start it outside that limit`;
}

/** The first task table in a log, if it has one. The columns differ between kernels. */
export function parseTasks(log: string): TaskRow[] | undefined {
  const [, heading, rest] = /\[ +pid +\] +(.*)\n([^]*?)(?:Kill(?:ed)? process|$)/.exec(log) ?? [];
  if (heading === undefined) return undefined;
  const columns = heading.split(/ +/);
  return [...rest!.matchAll(/\] \[ *(\d+)\] +(.*)/g)].map(([, pid, row]) => {
    const cells = row!.split(/ +/);
    const name = cells.slice(columns.length - 1).join(' ');
    return { pid, ...Object.fromEntries(columns.map((column, at) => [column, cells[at]])), name };
  });
}
