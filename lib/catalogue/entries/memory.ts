// The memory controller's files in each cgroup. They are tried in an empty group of the test's own.
import { anywhere, bytesOr, flag, group, setting, status, unsigned } from '../define.ts';

const inPages = { rounding: 'down to whole pages', trial: anywhere() } as const;

const version2 = group('memory', { cgroup: 2, config: ['MEMCG'], since: '4.5' })({
  max: setting(
    bytesOr('max'),
    'The hard limit: a group that cannot be brought below it meets the OOM killer.',
    inPages,
  ),
  high: setting(bytesOr('max'), 'Above this, a group is slowed down and made to reclaim, but never killed.', inPages),
  'swap.max': setting(bytesOr('max'), 'How much swap the group may use.', { ...inPages, config: ['SWAP'] }),
  'oom.group': setting(flag, 'When set, an OOM kill takes all processes of the group together.', {
    since: '4.19',
    trial: anywhere(),
  }),
  current: status(unsigned, 'The bytes that are charged to the group and to those below it.'),
});

const version1 = group('memory', { cgroup: 1, config: ['MEMCG'] })({
  limit_in_bytes: setting(bytesOr('-1'), 'The hard limit of cgroup v1, as memory.max is of v2.', inPages),
});

export const memory = [version2, version1].flat();
