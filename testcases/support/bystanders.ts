// The machine's other programs. Unless the user allows it, no test may get one of them refused anything.
import { findTunable } from '../../lib/catalogue/index.ts';
import { type Context, type Machine, SkipError } from '../../lib/index.ts';

const PROCESSES_PER_REQUEST = 64;

/** The reason of a skip, for something that would have this effect on others. */
export function disruptive(effect: string): string {
  return `it ${effect}: give --allow-disruptive, or use a VM`;
}

/** The reason of a skip, for something that may crash the machine or change it for good. */
export function destructive(effect: string): string {
  return `it ${effect}: use a VM, or give an ssh target --disposable`;
}

export function requireDisruptive({ allowDisruptive }: Pick<Context, 'allowDisruptive'>, effect: string): void {
  if (!allowDisruptive) throw new SkipError(disruptive(effect));
}

/** Whether programs are refused anything under `value` that they get under `own`. */
export function isTighter(tunable: string, value: bigint, own: bigint): boolean {
  const tighter = findTunable(tunable)?.tighter;
  if (tighter === 'lower but 0') return value !== 0n && (own === 0n || value < own);
  return tighter === 'lower' ? value < own : tighter === 'higher' && value > own;
}

/** Why these settings, by dotted name, may not be made on this machine. Undefined if they may. */
export async function objectionTo(
  { mem, allowDisruptive }: Pick<Context, 'mem' | 'allowDisruptive'>,
  settings: Readonly<Record<string, number | bigint | string>>,
): Promise<string | undefined> {
  for (const [name, value] of Object.entries(allowDisruptive ? {} : settings)) {
    if (!findTunable(name)?.tighter) continue;
    const own = await mem.get_sys_tune(name);
    if (isTighter(name, BigInt(value), own))
      return disruptive(`would hold other programs to ${name}=${value}, in place of ${own}`);
  }
  return undefined;
}

export async function processIds(machine: Machine): Promise<number[]> {
  return (await machine.list('/proc')).filter((name) => /^\d+\/$/.test(name)).map((name) => parseInt(name));
}

/** The process that has the most of something, going by one of its files in /proc. */
export async function topProcess(
  machine: Machine,
  file: string,
  amountIn: (content: string) => bigint,
): Promise<{ pid: number; amount: bigint }> {
  const pids = await processIds(machine);
  let top = { pid: 0, amount: 0n };
  while (pids.length > 0) {
    const readings = pids
      .splice(0, PROCESSES_PER_REQUEST)
      .map((pid) =>
        machine.tryRead(`/proc/${pid}/${file}`).map(({ data }) => ({ pid, amount: amountIn(data.toString()) })),
      );
    for (const reading of await machine.batch(readings)) if (reading.amount > top.amount) top = reading;
  }
  return top;
}
