import type { Facts } from '../base/events.ts';
import type { Helper } from '../machine/helper.ts';
import { readTaint } from '../machine/kernel-log.ts';
import { ELSEWHERE, presentTunables, readFiles } from './access.ts';
import { findTunable } from './index.ts';
import { instancesOf, pathPattern, tunableName, tunablePath } from './names.ts';
import { valueIn } from './values.ts';

function holdsSteadyValue(name: string): boolean {
  const kind = findTunable(name)?.kind;
  return kind !== 'status' && kind !== 'trigger';
}

/** Nodes and interfaces are the machine's and not the kernel's, and there can be hundreds. */
const SOUGHT = ELSEWHERE.filter((name) => holdsSteadyValue(name) && !instancesOf(name).includes('node'));

function patternsOf(name: string): string[] {
  const names = instancesOf(name).includes('interface')
    ? ['all', 'default'].map((it) => name.replace('*', it))
    : [name];
  return names.map(pathPattern);
}

function shown(path: string, content: string | null): string | null {
  return content && valueIn(findTunable(tunableName(path)), content);
}

export async function gatherFacts(machine: Helper): Promise<Facts> {
  const names = await presentTunables(machine);
  const [cmdline, system, ram, swap, taint, values] = await machine.batch([
    machine.tryRead('/proc/cmdline'),
    machine.tryRead('/etc/os-release'),
    machine.number('/proc/meminfo', 'MemTotal:'),
    machine.number('/proc/meminfo', 'SwapTotal:'),
    readTaint(machine),
    readFiles(machine, [...names.filter(holdsSteadyValue).map(tunablePath), ...SOUGHT.flatMap(patternsOf)]),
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
    tunables: {
      ...Object.fromEntries(names.map((name) => [name, null])),
      ...Object.fromEntries([...values].map(([path, content]) => [tunableName(path), shown(path, content)])),
    },
    sought: SOUGHT,
  };
}
