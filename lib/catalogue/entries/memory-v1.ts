// The memory controller's files in a group of cgroup v1. From Linux 6.11 they take CONFIG_MEMCG_V1 too.
import { anywhere, bytesOr, flag, group, inVm, range, setting, status, string, trigger, unsigned } from '../define.ts';
import type { Tunable } from '../types.ts';

const size = bytesOr('-1');
const inPages = { rounding: 'down to whole pages', trial: anywhere() } as const;
const version1 = { cgroup: 1 as const, config: ['MEMCG'] };

/** Each of the four counters has these files beside its limit. */
function counter(prefix: string, what: string, shared: Pick<Tunable, 'config' | 'since'> = {}): Tunable[] {
  return group(prefix, { ...version1, ...shared, config: ['MEMCG', ...(shared.config ?? [])] })({
    usage_in_bytes: status(unsigned, `The bytes of ${what} that are charged to the group and to those below it.`),
    max_usage_in_bytes: status(unsigned, `The most that ${prefix}.usage_in_bytes has been. A write starts it anew.`),
    failcnt: status(unsigned, `How often ${prefix}.limit_in_bytes was hit. A write clears it.`),
  });
}

const controls = group(
  'memory',
  version1,
)({
  limit_in_bytes: setting(size, 'The hard limit of cgroup v1, as memory.max is of v2.', inPages),
  'memsw.limit_in_bytes': setting(size, 'The limit of memory and swap together, never below memory.limit_in_bytes.', {
    ...inPages,
    config: ['SWAP'],
    trial: { ...anywhere(), above: 'memory.limit_in_bytes' },
  }),
  // These two are not tried: in which stable releases they take a write and drop it, no version number tells.
  soft_limit_in_bytes: setting(
    size,
    'When the machine was short of memory, groups above this gave first. Current kernels ignore a write.',
    { rounding: inPages.rounding },
  ),
  'kmem.limit_in_bytes': setting(size, "It limited the kernel's memory for the group. Linux 6.1 ignores a write.", {
    rounding: inPages.rounding,
    since: '3.8',
  }),
  // The first write patches the kernel's network code, for as long as the group exists.
  'kmem.tcp.limit_in_bytes': setting(size, "The limit of the buffers of the group's TCP sockets.", {
    ...inPages,
    since: '3.3',
    trial: inVm(),
  }),
  swappiness: setting(
    { ...range(0, 200), storage: 'unsigned long', formerly: { before: '5.15', min: 0n, max: 100n } },
    "The group's own vm.swappiness. With 0, it never swaps to stay within its limit.",
    { trial: anywhere() },
  ),
  move_charge_at_immigrate: setting(
    { ...range(0, 3), storage: 'unsigned long' },
    'What a process brings along when it joins: its anonymous memory (1), its mapped files (2). Linux 7.3 takes only 0.',
    { trial: anywhere([0]) },
  ),
  use_hierarchy: setting(
    { ...flag, storage: 'unsigned long' },
    'Whether the groups below count as part of this one. From Linux 5.11 they always do.',
    { trial: anywhere([1]) },
  ),
  oom_control: status(
    string(),
    'Whether the group is out of memory, and its count of kills. After a write of 1, it waits for memory and is not killed.',
  ),
  force_empty: trigger(string(), 'Any write reclaims all that can be reclaimed from the group.'),
  pressure_level: status(string(), 'It cannot be read, and serves to ask cgroup.event_control for news of reclaim.', {
    since: '3.10',
  }),
  'kmem.slabinfo': status(string(), "It listed the group's slab caches, and is empty from Linux 5.9.", {
    since: '3.8',
  }),
});

export const memoryV1 = [
  controls,
  counter('memory', 'memory'),
  counter('memory.memsw', 'memory and swap', { config: ['SWAP'] }),
  counter('memory.kmem', "the kernel's own memory", { since: '3.8' }),
  counter('memory.kmem.tcp', 'TCP buffers', { since: '3.3' }),
].flat();
