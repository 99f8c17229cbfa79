import { findTunable } from './index.ts';
import type { Facts } from '../base/events.ts';
import { readTaint } from '../machine/kernel-log.ts';
import type { Helper } from '../machine/helper.ts';
import { presentTunables, readTunables } from './access.ts';

function holdsSteadyValue(name: string): boolean {
  const kind = findTunable(name)?.kind;
  return kind !== 'status' && kind !== 'trigger';
}

export async function gatherFacts(machine: Helper): Promise<Facts> {
  const names = await presentTunables(machine);
  const [cmdline, system, ram, swap, taint, values] = await machine.batch([
    machine.tryRead('/proc/cmdline'),
    machine.tryRead('/etc/os-release'),
    machine.number('/proc/meminfo', 'MemTotal:'),
    machine.number('/proc/meminfo', 'SwapTotal:'),
    readTaint(machine),
    readTunables(machine, names.filter(holdsSteadyValue)),
  ]);
  const systemField = (key: string): string =>
    new RegExp(`^${key}="?([^"\n]*)`, 'm').exec(system.data.toString())?.[1] ?? '';
  return {
    release: machine.release,
    cmdline: cmdline.data.toString().trim(),
    arch: machine.arch,
    distribution: systemField('ID'),
    distributionVersion: systemField('VERSION_ID'),
    pageBytes: Number(machine.pageBytes),
    ramBytes: Number(ram) * 1024,
    swapBytes: Number(swap) * 1024,
    cpus: machine.onlineCpus,
    taint: Number(taint),
    tunables: Object.fromEntries(names.map((name) => [name, values[name] ?? null])),
  };
}
