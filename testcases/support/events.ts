// The kernel's counters of events in /proc/vmstat.
import type { Context, Machine, Step } from '../../lib/index.ts';

/** By how much each counter has risen. One that the kernel lacks is absent. */
export type Events = Readonly<Record<string, bigint>>;

const parse = (vmstat: string): Map<string, bigint> =>
  new Map([...vmstat.matchAll(/^(\w+) (\d+)$/gm)].map(([, name, count]) => [name!, BigInt(count!)]));

export const readEvents = (machine: Machine): Step<Map<string, bigint>> => machine.read('/proc/vmstat').map(parse);

export const eventsBetween = (before: Map<string, bigint>, after: Map<string, bigint>): Events =>
  Object.fromEntries([...after].map(([name, count]) => [name, count - (before.get(name) ?? 0n)]));

export function withEvents<T>(machine: Machine, step: Step<T>): Step<[T, Events]> {
  const steps = machine.batch([readEvents(machine), step, readEvents(machine)]);
  return steps.map(([before, result, after]) => [result, eventsBetween(before, after)]);
}

/** Checks the rise of one of the machine's counters, if it has it. Outside a VM other programs may add to it. */
export function checkCounted(
  { machine, check }: Pick<Context, 'machine' | 'check'>,
  name: string,
  rise: bigint | undefined,
  own: bigint,
): void {
  if (rise === undefined) return;
  if (machine.kind === 'vm') check.equal(name, rise, own);
  else check.that(name, rise >= own, { expected: `${own} or more`, found: rise });
}
