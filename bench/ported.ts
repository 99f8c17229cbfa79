// The lines of the mm suite, which LTP has too, and the guests in which they are held against LTP's programs.
import { shippedSuite } from '../lib/runner/suites.ts';

const { lines } = shippedSuite('mm');

export const TUNABLE_LINES = lines.filter(({ tag }) => /^(overcommit_memory|max_map_count|min_free_kbytes)/.test(tag));

/** Those on KSM, THP, NUMA and cgroups. */
export const NUMA_LINES = lines.filter(({ tag }) => /^(ksm|thp|cpuset|swapping|oom0[245])/.test(tag));

export const NUMA_KERNEL = 'debian:6.12';
export const NUMA_SHAPE = { memoryBytes: 2 ** 30, numaNodes: 2 };
export const NUMA_FLAGS = ['--kernel', NUMA_KERNEL, '--memory', '1G', '--numa', '2'];
