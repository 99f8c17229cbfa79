// The memory controller's files in each cgroup. They are tried in an empty group of the test's own.
import { anywhere, bytesOr, flag, group, setting, status, string, trigger, unsigned } from '../define.ts';
import { memoryV1 } from './memory-v1.ts';

const size = bytesOr('max');
const inPages = { rounding: 'down to whole pages', trial: anywhere() } as const;
const table = string();

const limits = group('memory', { cgroup: 2, config: ['MEMCG'], since: '4.5' })({
  max: setting(size, 'The hard limit: a group that cannot be brought below it meets the OOM killer.', inPages),
  high: setting(size, 'Above this, a group is slowed down and made to reclaim, but never killed.', inPages),
  low: setting(size, 'Up to this much is reclaimed from the group only when no other group has any to give.', inPages),
  min: setting(size, 'Up to this much is never reclaimed for the sake of others, even if that takes an OOM kill.', {
    ...inPages,
    since: '4.18',
  }),
  'oom.group': setting(flag, 'When set, an OOM kill takes all processes of the group together.', {
    since: '4.19',
    trial: anywhere(),
    promised: true,
  }),
  reclaim: trigger(string(), 'Writing a size reclaims that much; from Linux 6.11 `swappiness=N` may follow it.', {
    since: '5.19',
  }),
  current: status(unsigned, 'The bytes that are charged to the group and to those below it.'),
  peak: status(
    unsigned,
    'The most that memory.current has been. From Linux 6.12 a write starts it anew, for that descriptor alone.',
    { since: '5.19' },
  ),
  events: status(table, 'How often the group and those below it met each of their limits, and the OOM killer.'),
  'events.local': status(table, 'The same as memory.events, without the groups below.', { since: '5.3' }),
  pressure: status(table, 'For how long the group has stalled for memory. A write sets a trigger to poll for.', {
    since: '4.20',
    config: ['PSI'],
  }),
});

const swap = group('memory.swap', { cgroup: 2, config: ['MEMCG', 'SWAP'], since: '4.5' })({
  max: setting(size, 'How much swap the group may use.', inPages),
  high: setting(size, 'With more than this in swap, a group is slowed down whenever it takes memory.', {
    ...inPages,
    since: '5.8',
  }),
  current: status(unsigned, 'The bytes of swap that the group and those below it use.'),
  peak: status(unsigned, 'As memory.peak, for memory.swap.current.', { since: '6.5' }),
  events: status(table, 'How often the group was over memory.swap.high, or could not have swap.', { since: '4.18' }),
});

const zswap = group('memory.zswap', { cgroup: 2, config: ['MEMCG', 'ZSWAP'], since: '5.19' })({
  max: setting(size, "How large the group's share of the compressed pool may grow.", inPages),
  writeback: setting(
    flag,
    "When cleared, the group's pages may go to the compressed pool but never to a swap device.",
    {
      since: '6.8',
      trial: anywhere(),
      promised: true,
    },
  ),
  current: status(unsigned, "The bytes that the group's pages take in the compressed pool."),
});

const statistics = group('memory', { cgroup: 'both', config: ['MEMCG'] })({
  stat: status(table, "The group's memory by kind, and counts of faults and of reclaim."),
  numa_stat: status(table, "The group's memory by kind and node. Version 2 has it from Linux 5.10.", {
    config: ['NUMA'],
  }),
});

export const memory = [limits, swap, zswap, statistics, memoryV1].flat();
