import type { Machine, Step } from '../../lib/index.ts';

/** Whether cgroup v2 is mounted with this option, which then holds for all of its mounts. */
export function hasCgroupOption(
  machine: Machine,
  option: 'memory_localevents' | 'memory_recursiveprot',
): Step<boolean> {
  return machine.read('/proc/self/mounts').map((mounts) => mounts.includes(option));
}
