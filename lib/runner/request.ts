// What `tunecheck run` was asked to do, as plain data. The journal keeps it for --resume.
import { quote as shellQuote } from 'shlex';
import { UsageError } from '../base/errors.ts';
import type { PlannedTest } from '../base/events.ts';
import { checkMachineOptions, type MachineOptions, VM_FLAGS } from '../targets/options.ts';

export interface RunRequest extends Omit<MachineOptions, 'target' | 'kernel'> {
  suites: string[];
  command?: string;
  profiles?: string[];
  targets: string[];
  kernels: string[];
  only: string[];
  skip: string[];
  skipFile?: string;
  knownFailures?: string;
  strict?: boolean;
  timeout?: string;
  failFast: boolean;
  repeat: number;
  jobs?: number;
  shard?: string;
  ltpRoot?: string;
  testcases: string[];
  allowDisruptive: boolean;
}

export interface NamedMachine {
  label: string;
  options: MachineOptions;
}

/** The matrix: a VM for each kernel, and each other target once. */
export function machinesOf(request: RunRequest): NamedMachine[] {
  const { kernels, modules, append, memory, cpus, swap, numa, arch, disposable } = request;
  const shape = { modules, append, memory, cpus, swap, numa, arch };
  const targets = request.targets.length > 0 ? request.targets : ['vm'];
  const twice = targets.find((target, at) => target !== 'vm' && targets.indexOf(target) < at);
  if (twice) throw new UsageError(`--target ${twice} is given twice, and tests on one kernel must not overlap`);

  const machines = targets.flatMap((target): MachineOptions[] => {
    if (target === 'vm') return (kernels.length > 0 ? kernels : [undefined]).map((kernel) => ({ ...shape, kernel }));
    return [targets.includes('vm') ? { target, disposable } : { target, disposable, ...shape, kernel: kernels[0] }];
  });
  machines.forEach(checkMachineOptions);
  const unique = uniqueNamer((label, count) => `${label} (${count})`);
  return machines.map((options) => ({ label: unique(options.target ?? options.kernel ?? 'vm'), options }));
}

/** Gives each name as it is the first time, and numbered after that. */
export function uniqueNamer(numbered: (name: string, count: number) => string): (name: string) => string {
  const counts = new Map<string, number>();
  return (name) => {
    let unique = name;
    while (counts.has(unique)) {
      counts.set(name, counts.get(name)! + 1);
      unique = numbered(name, counts.get(name)!);
    }
    counts.set(unique, 1);
    return unique;
  };
}

function flag(name: string, value: string | number | undefined): string[] {
  if (value === undefined) return [];
  return `${value}`.startsWith('-') ? [`--${name}=${value}`] : [`--${name}`, `${value}`];
}

/** The shell command that runs one line alone on one machine. */
export function rerunCommand(request: RunRequest, options: MachineOptions, line: PlannedTest): string {
  const words = [
    ...(line.origin ? [] : request.command === undefined ? [line.suite] : ['-c', request.command]),
    ...(request.profiles ?? []).flatMap((profile) => flag('profile', profile)),
    ...flag('only', request.command === undefined || request.profiles ? line.name : undefined),
    ...(['target', ...VM_FLAGS] as const).flatMap((name) => flag(name, options[name])),
    ...flag('timeout', request.timeout),
    ...flag('ltp-root', request.ltpRoot),
    ...request.testcases.flatMap((folder) => flag('testcases', folder)),
    ...(request.allowDisruptive ? ['--allow-disruptive'] : []),
    ...(request.strict ? ['--strict'] : []),
    ...(options.disposable ? ['--disposable'] : []),
  ];
  return `tunecheck run ${words.map((word) => shellQuote(word)).join(' ')}`;
}
